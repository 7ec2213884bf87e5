import gc

import matplotlib
import pytest
from hypothesis import settings

from symbolic_pc.cli import UNFORESEEN, main

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """sympy makes many objects, and by default the collector keeps searching them all."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 50)


@pytest.fixture
def cli(capsys):
    """Runs the command line, and returns its exit status, standard output and standard error."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        output, errors = capsys.readouterr()
        assert UNFORESEEN not in errors
        return status, output, errors

    return run


@pytest.fixture
def write(tmp_path):
    def save(text, name="study.toml", encoding="utf-8"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
