from symbolic_pc.markov.work import allowed_work
from symbolic_pc.report import derive
from symbolic_pc.statistics import distribution


def test_run_finds_the_outputs_laws_once(cli, tmp_path, monkeypatch):
    calls = []
    monotone_branches = distribution.monotone_branches

    def counted(problem):
        calls.append(problem)
        return monotone_branches(problem)

    monkeypatch.setattr(distribution, "monotone_branches", counted)
    assert cli("run", "mg1-erlang")[0] == 0
    assert not calls
    assert cli("run", "mg1-erlang", "--quantiles", "0.5", "--out", tmp_path)[0] == 0
    assert {"densities.png", "stationary.png"} <= {path.name for path in tmp_path.iterdir()}
    assert len(calls) == 1


def test_max_work_holds_for_one_derivation(cli, monkeypatch):
    limits = []
    derive_report = derive.derive_report

    def recorded(*arguments):
        limits.append(allowed_work.get())
        return derive_report(*arguments)

    monkeypatch.setattr(derive, "derive_report", recorded)
    assert cli("derive", "machine", "--max-work", "1e12") == cli("derive", "machine")
    assert limits == [10**12, allowed_work.get()]
    assert cli("derive", "machine", "--max-work", "0")[0] == 2
