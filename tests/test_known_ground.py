"""A floor under the README's scores on known ground, so that they cannot decay unseen."""

from itertools import product

import pandas as pd
import pytest

import geoinv as gi

from benchmarks import known_ground as known


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::geoinv.GeoinvWarning")
def test_the_scores_on_known_ground_keep_their_floor():
    rows = []
    # The sampler's seed alone moves the correlation of the magnetic domes from 0.3 to 0.6, so
    # fewer deposits than the README's ten would pass or fail by chance.
    for family, magnetic in product(known.FAMILIES, (True, False)):
        truth, survey = known.case(family, magnetic, seed=3)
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
