"""Whatever stops a command, it says one thing, and never has the status of a failed check."""

import os
import subprocess
import sys

import pytest
from distributed import LocalCluster

from symbolic_pc.cli import commands, main


def python(program, **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.run([sys.executable, "-c", program], text=True, check=False, **streams)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no full device")
def test_output_to_a_full_disk():
    with open("/dev/full", "w") as full:
        done = python("from symbolic_pc.cli import main; exit(main(['examples']))", stdout=full)
    assert done.returncode == 2
    assert done.stderr == "symbolic-pc: error: Cannot write the results: No space left on device.\n"


def test_an_interrupt_during_imports_that_would_swallow_it():
    done = python("""
import signal, sys
class Interrupting:
    def find_spec(self, name, *_):
        if name == "sympy":
            try:
                signal.raise_signal(signal.SIGINT)
            except BaseException:
                pass
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Interrupting())
from symbolic_pc.cli import main
exit(main())
""")
    assert (done.returncode, done.stdout, done.stderr) == (130, "", "symbolic-pc: interrupted\n")


def test_an_unforeseen_exception(monkeypatch, capsys):
    monkeypatch.setattr(commands, "load_study", lambda *_, **__: 1 / 0)
    assert main(["verify", "threshold"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "ZeroDivisionError: division by zero (test_failures.py, line" in line


def test_a_dask_worker_without_the_package(cli):
    settings = {"host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, **settings) as cluster, cluster.get_client() as client:
        client.run(lambda: sys.modules.update(symbolic_pc=None))
        status, _, error = cli("run", "threshold", "--scheduler", cluster.scheduler_address)
    assert status == 2
    assert "does not have symbolic_pc. Install it there." in error


def test_names_are_suggested_once(cli):
    error = cli("derive", "threshold", "--symbolic", "threshold")[2]
    assert error.endswith("The choices are: 'lambda', 'mu', 'alpha', 'beta'.\n")
