from __future__ import annotations

import pickle
from typing import Literal

import pytest
from oracles import refused

import symbolic_pc as spc
from symbolic_pc.laws.registry import LawLike
from symbolic_pc.queues.registry import QUEUES


def test_a_queues_keys_are_read_by_their_annotations(monkeypatch, write):
    received = {}

    def queue(*, patience: LawLike, order: Literal["fifo", "lifo"] | None = None, load=1):
        received.update(patience=patience, order=order, load=load)
        return spc.DTMC([[1]])

    monkeypatch.setitem(QUEUES, "queue", queue)
    text = '[model]\nkind = "queue"\npatience = "Exponential(2)"\norder = "lifo"\nload = "2*3"'
    spc.load_study(write(text))
    assert received == {"patience": spc.Exponential(2), "order": "lifo", "load": 6}
    with refused("model.patience must be a law"):
        spc.load_study(write(text.replace("Exponential(2)", "2")))


@pytest.mark.parametrize("name", ["ishigami", "machine", "mg1-erlang", "threshold", "workshop"])
def test_a_study_pickles(name):
    study = spc.load_study(name)
    copy = pickle.loads(pickle.dumps(study))
    assert (repr(copy), copy.sources) == (repr(study), study.sources)
    assert list(copy.expand().mean) == list(study.expand().mean)
