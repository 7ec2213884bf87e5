import io
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster
from oracles import refused, warned

import symbolic_pc as spc
from symbolic_pc.core.parallel import track
from symbolic_pc.core.workers import executor_for

INPUTS = {"x": spc.Uniform(0, 1), "y": spc.Normal(0, 1)}


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=2, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def results(executor):
    study = spc.load_study("machine")
    expansion = study.expand(degree=3, nodes=30, executor=executor)
    function = spc.expand(lambda x, y: np.exp(x) * y, INPUTS, degree=8, executor=executor)
    sampled = spc.monte_carlo(
        study.outputs, study.inputs, samples=40_000, rng=3, sobol=True, executor=executor
    )
    check = spc.verify(spc.expand("sin(x*y/4)", INPUTS, degree=2), 3, executor=executor)
    checked = spc.verify(
        spc.expand(lambda x, y: x * y, INPUTS, degree=2), 2, max_evaluations=200, executor=executor
    )
    assert check.proved and not checked.proved
    arrays = (
        checked.reference.kurtosis,
        check.enclosures.variance,
        expansion.coefficients,
        function.coefficients,
        sampled.kurtosis,
        sampled.sobol.total,
    )
    return [
        array.tolist() for array in (*arrays, check.reference.kurtosis, check.reference.sobol.total)
    ]


@pytest.mark.slow
def test_numbers_do_not_depend_on_the_executor(client):
    alone = results(None)
    with (
        ThreadPoolExecutor(3) as threads,
        ProcessPoolExecutor(2, get_context("spawn")) as processes,
    ):
        for executor in (threads, processes, client.get_executor()):
            assert results(executor) == alone


def test_a_dask_worker_may_be_lost_midway(client, tmp_path):
    marker, parent = tmp_path / "lost", os.getpid()

    def model(x, y):
        if os.getpid() != parent and x.min() > 0.5 and not marker.exists():
            marker.touch()
            os._exit(1)
        return np.exp(x) * y

    expansion = spc.expand(model, INPUTS, degree=8, executor=client.get_executor())
    assert marker.exists()
    assert (
        expansion.coefficients.tolist() == spc.expand(model, INPUTS, degree=8).coefficients.tolist()
    )


def test_a_lost_local_worker_is_reported():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool, refused("worker stopped"):
        spc.expand(lambda x, y: os._exit(1), INPUTS, degree=2, executor=pool)


def test_workers_and_scheduler_flags(cli, client):
    command = ("run", "threshold", "--monte-carlo", 40_000, "--format", "json")
    alone = cli(*command)
    assert cli(*command, "--workers", 2) == alone
    assert cli(*command, "--scheduler", client.scheduler.address) == alone


def test_scheduler_without_dask_says_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    status, _, error = cli("run", "threshold", "--scheduler", "tcp://127.0.0.1:1")
    assert status == 2
    assert "[dask]" in error


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
@pytest.mark.slow
def test_ctrl_c_stops_and_leaves_no_process():
    command = [
        sys.executable,
        "-m",
        "symbolic_pc",
        "run",
        "threshold",
        "--monte-carlo",
        "1e9",
        "--workers",
        "2",
    ]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            while (
                process.poll() is None
                and len(children := psutil.Process(process.pid).children()) < 3
            ):
                time.sleep(0.1)
            time.sleep(1.5)
            os.killpg(process.pid, signal.SIGINT)
            error = process.communicate(timeout=30)[1]
        finally:
            process.kill()
    assert (process.returncode, error) == (130, b"symbolic-pc: interrupted\n")
    assert all(
        child.status() == psutil.STATUS_ZOMBIE
        for child in psutil.wait_procs(children, timeout=2)[1]
    )


@pytest.mark.parametrize("terminal", [True, False])
def test_a_progress_bar_shows_only_on_a_terminal(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setenv("TERM", "xterm")
    assert list(track((time.sleep(0.15) for _ in range(4)), 4, "Working")) == [None] * 4
    assert ("Working" in stream.getvalue()) == terminal


def test_a_pool_that_is_closed_midway_gives_one_message():
    pool = ThreadPoolExecutor(1)

    def model(x, y):
        if len(x) > 5:
            pool.shutdown(wait=False, cancel_futures=True)
        return x + y

    with refused("was closed, or lost"):
        spc.expand(model, INPUTS, degree=8, executor=pool)


def test_windows_gets_no_more_than_61_workers(monkeypatch):
    sizes = []

    def pool(workers, *others):
        sizes.append(workers)
        return ThreadPoolExecutor(1)

    monkeypatch.setattr("concurrent.futures.ProcessPoolExecutor", pool)
    monkeypatch.setattr(sys, "platform", "win32")
    with warned("only 61 workers"), executor_for(100, None):
        assert sizes == [61]
