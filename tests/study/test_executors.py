import multiprocessing
import os
import signal
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor

import pandas as pd
import pytest

import jaxendo as je


@pytest.fixture
def run(design, ols):
    return lambda **options: je.monte_carlo(design(), ols, 6000, grid={"rho": [0.3]}, progress=False, **options)


def test_any_executor_gives_the_same_draws(run):
    with ThreadPoolExecutor(3) as threads:
        pd.testing.assert_frame_equal(run(executor=threads).estimates, run().estimates, check_exact=True)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="nothing forks here")
def test_an_executor_that_forks_is_refused(run):
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool,
        pytest.raises(je.JaxendoError, match="spawn"),
    ):
        run(executor=pool)


class LosingAWorker(Executor):
    """Kills one of the cluster's workers while it holds chunks."""

    def __init__(self, executor, pid):
        self.executor, self.pid, self.futures = executor, pid, []

    def submit(self, work, *arguments):
        self.futures.append(self.executor.submit(work, *arguments))
        if len(self.futures) == 12:
            self.futures[0].result()
            os.kill(self.pid, signal.SIGTERM)
        return self.futures[-1]


# Dask leaves the dead worker's sockets to the garbage collector.
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_draws(run, monkeypatch):
    from distributed import Client, LocalCluster

    monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")  # each worker compiles for itself
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **local) as cluster,
        Client(cluster) as client,
    ):
        lost = min(client.run(os.getpid).values())
        study = run(executor=LosingAWorker(client.get_executor(), lost))
        assert lost not in client.run(os.getpid).values()
        with pytest.raises(je.JaxendoError, match="get_executor"):
            run(executor=client)
    pd.testing.assert_frame_equal(study.estimates, run().estimates, rtol=1e-10)
