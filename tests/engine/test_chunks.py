import os
import signal
import threading
from dataclasses import dataclass
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxendo as je
from jaxendo.core.contract import Estimate, Status, status_if
from jaxendo.core.covariance import Covariance
from jaxendo.core.ols import OLS
from jaxendo.engine import chunks, devices, machine, programs, workers
from jaxendo.engine.plans import bootstrap_plan
from jaxendo.engine.replicate import Replicate
from jaxendo.engine.resample import resample
from jaxendo.engine.single import prepare_padded
from jaxendo.engine.sizes import Cost, Sizes, shared_out, sizes_for

GB = 2**30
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


def run(count, sizes):
    one = devices.choose_devices(1)
    numbers = chunks.lane_numbers(range(count), sizes.chunk, one)
    return chunks.run_chunk(Replicate(MEAN), chunks.place(SHARED, one), numbers, count, one, sizes)


def test_a_replicate_is_the_same_whatever_the_chunks_and_however_many_are_run():
    np.testing.assert_allclose(run(50, Sizes(64, 16, 4)).params, run(256, Sizes(256, 256, 256)).params[:50], 1e-13)


def test_a_short_chunk_runs_only_the_batches_that_it_needs():
    one = devices.choose_devices(1)
    numbers = chunks.lane_numbers(range(1, 513), 512, one)
    found = chunks.run_on_devices(lambda _, i: i, None, numbers, 2, one, Sizes(512, 512, 8))
    assert np.count_nonzero(found) == 8


def test_failed_lanes_are_nan_with_their_status_and_the_rest_are_refits():
    lanes = resample(MEAN, {"y": Y}, None, PLAN, 300, devices=1, progress=False)
    counts = np.array([PLAN.counts(i)[:ROWS] for i in range(300)])
    np.testing.assert_array_equal(lanes.status == Status.SINGULAR, counts[:, 0] == 0)
    np.testing.assert_allclose(lanes.params[:, 0], np.where(counts[:, 0] > 0, counts @ Y / ROWS, np.nan))


@pytest.mark.skipif(os.name != "posix", reason="it sends a signal")
def test_ctrl_c_waits_for_no_running_chunk_and_each_stops_at_its_next_call():
    started, went_on, release = [], [], threading.Event()

    def work(task):
        started.append(threading.current_thread())
        if task == 1:
            os.kill(os.getpid(), signal.SIGINT)
        release.wait(30)
        workers.stop_if_abandoned()
        went_on.append(task)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            list(workers.on_threads(work, range(1000), 2))
    finally:
        signal.signal(signal.SIGINT, before)
        release.set()
    for thread in started:
        thread.join()
    assert (len(started), went_on) == (2, [])


def test_progress_goes_to_standard_error_only_when_wanted(capsys):
    resample(MEAN, {"y": Y}, None, PLAN, 50, devices=1, progress=False)
    assert capsys.readouterr() == ("", "")
    resample(MEAN, {"y": Y}, None, PLAN, 50, devices=1, progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "bootstrap" in err
    assert "/50" in err


@pytest.mark.parametrize("rows", [32, 1024, 2**17, 10**7])
def test_chunks_fit_a_cache_or_fill_a_gpu_and_never_outgrow_memory(rows):
    cpu, gpu = (sizes_for(Cost(rows, 4), 10**6, platform, 20 * GB) for platform in ("cpu", "gpu"))
    assert 1 <= cpu.batch <= cpu.call <= cpu.chunk <= gpu.chunk == gpu.batch
    assert cpu.batch * rows <= max(2**16, rows)
    assert cpu.chunk * rows <= (2**20 if rows <= 2**17 else 2**25)
    assert cpu.batch * rows <= max(2**16, rows)
    assert min(2**24, 8192 * rows) <= gpu.chunk * rows <= 2**25


def test_a_short_job_of_searches_runs_few_lanes_and_on_every_core():
    sizes = sizes_for(Cost(64, 4, searches=True), 2, "cpu", GB)
    assert sizes.batch == shared_out(sizes, 2, 8) == 32
    assert shared_out(sizes, 500, 8) == 64
    assert [sizes_for(Cost(64, 4), n, "gpu", GB).chunk for n in (2, 8, 9, 100, 129)] == [8, 8, 32, 128, 512]


@pytest.mark.parametrize("dummies", [100, 300])
def test_an_accelerators_batch_of_a_wide_model_fits_its_memory_by_analysis(dummies):
    z, v, u = np.random.default_rng(0).normal(size=(3, 2000))
    fit = je.iv("y ~ C(g) | x | z", {"y": u + v, "x": z + v, "z": z, "g": np.arange(2000) % dummies})
    estimator, sample, one = fit.problem.estimator, fit.problem.sample, devices.choose_devices(1)
    lanes = sizes_for(Cost.of(estimator, sample.values()), 10**6, "gpu", 4 * GB).batch
    shared = prepare_padded(estimator, sample)[0], None, bootstrap_plan(0, 2000, None, 2048)
    arguments = {}, shared, chunks.lane_numbers(range(lanes), lanes, one), 0, 1
    with jax.enable_x64(True):
        compiled = programs.program(object(), chunks.batched(Replicate(estimator), one, lanes), one, *arguments)
    assert GB // 4 < compiled.bytes < 4 * GB


@pytest.fixture
def widths(monkeypatch):
    """The widths of the batches that run, on a device that is exhausted by more than `most` lanes."""
    seen = SimpleNamespace(ran=[], most=np.inf)

    def program(name, *given, hasty):
        found = programs.program(name, *given, hasty=hasty)

        def noted(*arguments):
            if name[1] > seen.most:
                raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
            seen.ran.append((name[1], found.bytes))
            return found.run(*arguments)

        return programs.Program(noted, found.bytes)

    monkeypatch.setattr(chunks, "program", program)
    return seen


def test_a_batch_is_halved_when_memory_runs_out_and_gives_the_same_numbers(widths):
    whole, widths.most = run(50, Sizes(64, 16, 4)), 3
    np.testing.assert_allclose(run(50, Sizes(64, 16, 4)).params, whole.params, rtol=1e-13)
    assert [width for width, _ in widths.ran] == [4] * 4 + [2] * 4
    widths.most = 0
    with pytest.raises(je.JaxendoError, match="ran out of memory for a single"):
        run(50, Sizes(64, 16, 2))


def test_a_batch_that_analysis_finds_too_large_is_never_run(widths, monkeypatch):
    run(256, Sizes(256, 256, 256))
    space = widths.ran.pop()[1] // 3
    monkeypatch.setattr(chunks, "room", lambda _: space)
    run(256, Sizes(256, 256, 256))
    assert [needed <= space for _, needed in widths.ran] == [True]


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "50000 100000"}, 1),
        ("3:cpu,cpuacct:/docker/1", {"cpu/cpu.cfs_quota_us": "400000", "cpu/cpu.cfs_period_us": "100000"}, 4),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_containers_quota_limits_the_cores(groups, files, cores, tmp_path, monkeypatch):
    for name, text in (files | {"own": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_cpu_quotas", machine._cpu_quotas.__wrapped__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert machine.cores() == cores


def test_a_device_without_float64_is_refused_by_name(monkeypatch):
    class Metal:
        platform, device_kind = "METAL", "Apple M2"

    monkeypatch.setattr(jax, "local_devices", lambda: [Metal()])
    monkeypatch.setattr(jax, "device_put", lambda values, _: np.minimum(values, 1e30).astype(np.float32))
    with pytest.raises(je.JaxendoError, match=r"Apple M2 \(METAL, jax .* float64"):
        devices.choose_devices(None)


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_a_bootstrap_lowers_for_accelerators_without_calls_to_the_host(platform):
    estimator = OLS(True, Covariance())
    data, _ = prepare_padded(estimator, {"y": Y, "x": np.vander(np.arange(ROWS) * 1.0, 2, increasing=True)})
    with jax.enable_x64(True):
        function = chunks.batched(Replicate(estimator), devices.choose_devices(1), 8192)
        arguments = {}, (data, None, PLAN), np.arange(8192)[:, None], 0, 1
        exported = jax.export.export(jax.jit(function), platforms=[platform])(*arguments)
    assert exported.out_avals[0].shape == (8192, 1, 2)
    assert "callback" not in exported.mlir_module()


@pytest.mark.parametrize("choice", [0, 99, "gpu", []])
def test_devices_that_are_not_there_are_refused(choice):
    with pytest.raises(je.JaxendoError, match="devices must be"):
        devices.choose_devices(choice)
