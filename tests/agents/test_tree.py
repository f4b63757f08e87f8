"""The search tree: order, backtracking, and changing its stages."""

import numpy as np
import pytest

from spingym.agents import Candidate, SearchTree
from spingym.devices import NotTunable, Stage
from spingym.devices.plans import drive
from spingym.errors import InputError, LimitError


def branch(briefing, candidate, rng):
    yield from ()
    return [candidate.updated({"x": 10 * candidate.controls["x"] + digit}) for digit in (1, 2)]


def only(wanted, error=NotTunable):
    def stage(briefing, candidate, rng):
        yield from ()
        if candidate.controls["x"] != wanted:
            raise error(f"not {candidate.controls['x']}")
        return [candidate.updated(kept=True)]

    return stage


def run(tree):
    notes = []
    return drive(tree.search(None, Candidate({"x": 0}), np.random.default_rng(0)), notes.append), notes


@pytest.mark.parametrize("error", [NotTunable, LimitError])
def test_it_goes_depth_first_backtracks_and_leaves_the_rest_unexplored(error):
    found, notes = run(SearchTree({"a": branch, "b": branch, "c": only(21, error)}))
    assert found == Candidate({"x": 21}, {"kept": True})
    assert [note.node for note in notes if not note.verdict] == [(0,), (0, 0), (0, 0, 0), (0, 0, 1), (0, 1), (0, 1, 0)]
    assert Stage("c", (0, 0, 1), "not 12") in notes


def test_it_ends_with_the_deepest_reason():
    with pytest.raises(NotTunable, match="stage c: not 22"):
        run(SearchTree({"a": branch, "b": branch, "c": only(0)}))


def test_stages_can_be_replaced_added_and_skipped():
    tree = SearchTree({"a": branch, "c": only(0)}).replacing("c", only(12)).adding("b", branch, after="a")
    assert run(tree)[0].controls == {"x": 12}
    assert list(tree.starting_at("b").stages) == ["b", "c"]
    with pytest.raises(InputError, match="already"):
        tree.adding("b", branch, after="a")
    with pytest.raises(InputError, match="Unknown stage"):
        tree.replacing("d", branch)
