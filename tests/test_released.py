"""Every call, flag and job key of a release must still be accepted."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from public_names import public_names

import geoinv as gi
from geoinv.multiscale.scales import Scales

from cases import block_gravity

RECORDS = sorted((Path(__file__).parent / "released").glob("*.txt"))


def defaults_of(arguments):
    """Return the defaults by name. The first two records did not keep them."""
    parts = (argument.lstrip("*").partition("=") for argument in arguments)
    return {name: default for name, _, default in parts if default}


def accepts(now, then):
    """Tell whether every call that suits the arguments of a release means the same today."""
    today = defaults_of(now)
    if any(today.get(name) != default for name, default in defaults_of(then).items()):
        return False
    now, then = ([re.sub("=.*", "=", argument) for argument in both] for both in (now, then))
    positional = [[a.rstrip("=") for a in both if a[0] not in "*."] for both in (now, then)]
    in_order = positional[0][: len(positional[1])] == positional[1]
    names = {argument.strip("*=") for argument in now}
    open_ended = any(argument.startswith("**") for argument in now)
    named = open_ended or all(a.strip("*=") in names for a in then if not a.startswith(("**", ".")))
    required = [
        {a.strip("*") for a in both if a[-1] != "=" and a[:2] not in ("**", "..")}
        for both in (now, then)
    ]
    still_open = all(
        any(argument.startswith(mark) for argument in now)
        for mark in ("**", "...")
        if any(argument.startswith(mark) for argument in then)
    )
    return in_order and named and still_open and required[0] <= required[1]


def test_the_comparison_sees_each_kind_of_break():
    assert accepts(["a", "b=", "c=", "*d="], ["a", "b", "*c="])
    for now in (["b", "a="], ["a", "b"], ["a", "*b="], ["a", "b=", "*c"], ["a"]):
        assert not accepts(now, ["a", "b="])
    assert not accepts(["a"], ["a", "**options"])
    assert not accepts(["a"], ["a", "...more"])
    assert accepts(["a=1", "*b='x=y'"], ["a=", "*b='x=y'"])
    assert not accepts(["a=2"], ["a=1"])


@pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.stem)
def test_a_release_s_names_still_work(record):
    today = public_names()
    released = dict(map(json.loads, record.read_text().splitlines()))
    assert sorted(released.keys() - today.keys()) == []
    # The releases named this one's fifth argument differently. The next test calls it both ways.
    released.pop("multiscale.BlockInversion")
    # Only invert and load make one. Its constructor takes private objects.
    released.pop("gi.Posterior")
    if "uncertainty.next_holes" in released:
        # These are now the job's where it states them. test_holes.py holds them to the old ones.
        follows_job = r"^(\*(?:count|goal|dip)=).*"
        arguments = released["uncertainty.next_holes"]
        released["uncertainty.next_holes"] = [re.sub(follows_job, r"\1", a) for a in arguments]
    changed = [name for name, then in released.items() if then and not accepts(today[name], then)]
    assert changed == []


def test_the_arguments_of_both_releases_make_a_block_inversion():
    from geoinv.runtime.resources import Resources

    survey = block_gravity()
    mesh = gi.Mesh.regular((0, 0, -400), (4, 4, 2), (250, 250, 200))
    prior = gi.Prior(gi.Covariance("spherical", {"density": 1e4}, 500))
    expected = gi.multiscale.invert_blocks(mesh, survey, prior, (2, 2, 1)).mean["density"]
    start = Scales(mesh, prior, (2, 2, 1)), [survey], 0.1, False
    for last in ({"budget": 10**9}, {"each": Resources(10**9)}):
        for found in (
            gi.multiscale.BlockInversion(*start, **last),
            gi.multiscale.BlockInversion(*start, *last.values()),
        ):
            np.testing.assert_allclose(found.mean["density"], expected)


def test_a_trend_has_columns_at_other_places():
    survey = gi.Gravity([[0, 0, 0], [10, 20, 0]], trend="plane")
    assert survey.trend_columns(np.array([[6.0, 12, 0]])).tolist() == [[1, 1, 2]]
