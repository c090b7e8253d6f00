import threading
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxendo as je
from jaxendo.core.contract import Estimate, Status, status_if
from jaxendo.core.covariance import Covariance
from jaxendo.core.ols import OLS
from jaxendo.engine import chunks
from jaxendo.engine.plans import bootstrap_plan
from jaxendo.engine.resample import Replicate, resample
from jaxendo.engine.single import prepare_padded

ROWS = 20
Y = np.sin(np.arange(ROWS))
PLAN = bootstrap_plan(3, ROWS, None, 32)


@dataclass(frozen=True)
class Mean(OLS):
    """Fails when the first row is not drawn."""

    def prepare(self, counts, y):
        return y

    def estimate(self, data, counts, key, start):
        return Estimate(
            (counts @ data / counts.sum())[None], jnp.zeros(0), status_if(counts[0] == 0, Status.SINGULAR)
        )


MEAN = Mean(True, Covariance())
SHARED = (prepare_padded(MEAN, {"y": Y})[0], None, PLAN)


def run(count, size, progress=False):
    return chunks.map_lanes(
        Replicate(MEAN), SHARED, count, size, min(size, 64), chunks.choose_devices(1), "means", progress
    )


def test_a_replicate_is_the_same_whatever_the_chunks_and_however_many_are_run():
    np.testing.assert_allclose(run(50, 7).params, run(300, 256).params[:50], rtol=1e-13)


def test_failed_lanes_are_nan_with_their_status_and_the_rest_are_refits():
    lanes = resample(MEAN, {"y": Y}, None, PLAN, 300, devices=1, progress=False)
    counts = np.array([PLAN.counts(i)[:ROWS] for i in range(300)])
    np.testing.assert_array_equal(lanes.status == Status.SINGULAR, counts[:, 0] == 0)
    np.testing.assert_allclose(lanes.params[:, 0], np.where(counts[:, 0] > 0, counts @ Y / ROWS, np.nan))


def test_an_interrupt_cancels_the_chunks_that_wait_and_leaves_no_thread(monkeypatch):
    started, run_chunk, threads = [], chunks.run_chunk, set(threading.enumerate())

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(chunks, "run_chunk", lambda *given: (started.append(given), run_chunk(*given))[1])
    monkeypatch.setattr(chunks, "wait", interrupt)
    with pytest.raises(KeyboardInterrupt):
        run(70_000, 7)
    assert len(started) <= 2 * chunks.cores()
    assert not [thread for thread in set(threading.enumerate()) - threads if "ThreadPool" in thread.name]


def test_progress_goes_to_standard_error_only_when_wanted(capsys):
    run(50, 7, progress=False)
    assert capsys.readouterr() == ("", "")
    run(50, 7, progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "means" in err
    assert "/50" in err


@pytest.mark.parametrize("rows", [32, 1024, 2**17, 10**7])
def test_chunks_fit_a_cache_or_fill_a_gpu_and_never_outgrow_memory(rows):
    cpu, gpu = (chunks.lanes_per_device(rows, platform) for platform in ("cpu", "gpu"))
    assert 1 <= cpu <= gpu
    assert cpu * rows <= max(2**20, rows)
    assert chunks.lanes_at_once(rows, "cpu") * rows <= max(2**16, rows)
    assert chunks.lanes_at_once(rows, "gpu") == gpu
    assert min(2**24, 8192 * rows) <= gpu * rows <= 2**25


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_a_bootstrap_lowers_for_accelerators_without_calls_to_the_host(platform):
    estimator = OLS(True, Covariance())
    data, _ = prepare_padded(estimator, {"y": Y, "x": np.vander(np.arange(ROWS) * 1.0, 2, increasing=True)})
    with jax.enable_x64(True):
        function = chunks.batched(Replicate(estimator), chunks.choose_devices(1), 8192)
        exported = jax.export.export(function, platforms=[platform])((data, None, PLAN), np.arange(8192))
    assert exported.out_avals[0].shape == (8192, 2)
    assert "callback" not in exported.mlir_module()


@pytest.mark.parametrize("devices", [0, 99, "gpu", []])
def test_devices_that_are_not_there_are_refused(devices):
    with pytest.raises(je.JaxendoError, match="devices must be"):
        chunks.choose_devices(devices)
