"""A floor under the README's scores on known ground, so that they cannot decay unseen."""

import pandas as pd
import pytest

import geoinv as gi

from benchmarks import known_ground as known


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::geoinv.GeoinvWarning")
def test_the_scores_on_known_ground_keep_their_floor():
    rows = []
    for number, family in enumerate(known.FAMILIES):
        truth, survey = known.case(family, number % 2 == 0, seed=3)
        draws = gi.invert(known.MESH, survey).simulate(100, seed=0)[survey.property]
        rows.append(known.scores(truth, draws.values))
    scores = pd.DataFrame(rows).mean()
    print(scores)
    # Chains differ between machines, which moves these means by a few hundredths.
    assert scores["correlation"] > 0.62
    assert scores["crps"] < 0.72
    assert scores["brier"] < 0.66
    assert scores["cells held"] > 0.65
    assert scores["ore ruled out"] < 0.12
