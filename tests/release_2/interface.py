"""One of everything that release 2 added. What it kept from release 1 is made there."""

from release_1 import interface as earlier

import symbolic_pc as spc

LAW_ARGUMENTS = {
    **earlier.LAW_ARGUMENTS,
    "Discrete": {"values": (1, 2), "probabilities": (1, 0)},
    "ObservedRate": {"events": 2, "time": 3, "prior_events": 1, "prior_time": 4},
    "ObservedProbability": {"successes": 2, "trials": 5},
}

FILES = {
    **earlier.FILES,
    "hours.csv": "hours\n1\n3\n0.5\n2\n",
    "observed.toml": '[parameters]\nx = { durations = "hours.csv" }\nz = "ObservedRate(9, 2)"\n'
    '[outputs]\ny = "x/(x + z)"\n',
    "queue.toml": '[model]\nkind = "level_queue"\ncapacity = "N"\n'
    'rules = [{ step = 1, rate = "rho" }, { step = -1, rate = 1 }]\n'
    "[parameters]\nN = 4\nrho = 0.5\n",
    "cyclic.toml": '[model]\nkind = "level_queue"\ncapacity = "inf"\nphases = [0, 1]\nrules = [\n'
    '{ step = 1, rate = "(1 + phase)/2" }, { step = -1, rate = 2 },\n'
    "{ from = 0, to = 1, rate = 2 }, { from = 1, to = 0, rate = 2 }]\n",
}


def results():
    """One of everything that a user could get back, by the name of the call that gives it."""
    found = earlier.results()
    rules = [{"step": 1, "rate": "a"}, {"step": -1, "rate": 2}]
    infinite = spc.level_queue(capacity="inf", rules=rules)
    check = found["verify"]
    return found | {
        "level_queue": spc.level_queue(capacity=3, rules=rules),
        "level_queue.infinite": infinite,
        "level_queue.infinite.outputs": infinite.outputs(["mean_customers"]),
        "expand.errors": found["expand"].errors,
        "verify.decimals": check.decimals,
        "verify.enclosures": check.enclosures,
        "sweep": spc.load_study("queue.toml").sweep("N", [2, 3]),
        "Normal": spc.Normal(0, 1),
    }
