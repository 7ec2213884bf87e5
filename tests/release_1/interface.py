"""One of everything that release 1 offered, made by whichever release is installed."""

import symbolic_pc as spc

LAW_ARGUMENTS = {
    "Normal": {"mean": 2, "sd": 3},
    "Uniform": {"low": 1, "high": 2},
    "Exponential": {"rate": 2},
    "Gamma": {"shape": 2, "rate": 3},
    "Erlang": {"stages": 2, "rate": 3},
    "Beta": {"a": 2, "b": 3, "low": 1, "high": 4},
    "LogNormal": {"log_mean": 1, "log_sd": 2},
    "Weibull": {"shape": 2, "scale": 3},
    "Triangular": {"low": 1, "mode": 2, "high": 4},
    "Hyperexponential": {"probabilities": (1, 0), "rates": (2, 3)},
    "PhaseType": {"initial": (1, 0), "subgenerator": ((-4, 4), (0, -2))},
    "Deterministic": {"value": 2},
    "Truncated": {"law": spc.Normal(0, 1), "low": 0, "high": 1},
}

FILES = {
    "square.toml": '[parameters]\nx = "Uniform(0, 1)"\nz = "Uniform(0, 1)"\n'
    '[outputs]\ny = "x^2 + z"\n',
    "square.csv": "output,mean\ny,0.833\n",
}


def results():
    """One of everything that a user could get back, by the name of the call that gives it."""
    inputs = {"a": spc.Uniform(1, 2), "b": spc.Uniform(1, 2)}
    chain = spc.CTMC([["-a", "a"], ["b", "-b"]], initial=0)
    expansion = spc.expand(chain.stationary(), inputs, degree=3)
    check = spc.verify(expansion, 8)
    sampled = spc.monte_carlo(chain.stationary(), inputs, samples=100, rng=0)
    exact = spc.exact_statistics("a*b", inputs)
    errors = spc.convergence("a*b", inputs, degrees=[2], samples=[10], rng=0)
    study = spc.load_study("square.toml")
    audit = study.audit("square.csv")
    return {
        "CTMC": chain,
        "DTMC": chain.uniformized(),
        "unreliable_mg1": spc.load_study("mg1-erlang").model,
        "threshold_recovery": spc.load_study("threshold").model,
        "stationary": chain.stationary(),
        "outputs": chain.outputs(["2*pi[0]"]),
        "expand": expansion,
        "expand.sobol": expansion.sobol,
        "monte_carlo": sampled,
        "monte_carlo.standard_error": sampled.standard_error,
        "monte_carlo.sobol": sampled.sobol,
        "distributions": spc.distributions(expansion, samples=64)["pi[0]"],
        "screen": spc.screen(expansion, 1),
        "verify": check,
        "verify.stages": check.stages[0],
        "verify.accuracy": check.accuracy[0],
        "verify.reference": check.reference,
        "verify.reference.sobol": check.reference.sobol,
        "exact_statistics": exact,
        "exact_statistics.sobol": exact.sobol,
        "sensitivity": spc.sensitivity(chain.stationary()),
        "convergence": errors,
        "convergence.expansions": errors.expansions[0],
        "load_study": study,
        "audit": audit,
        "audit.cells": audit.cells[0],
    }
