"""Bodies over whole surveys of known ground: their cost, its growth, and their scores.

Needs the 'bench' extra. Its argument is the seed, by default 0.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd

import geoinv as gi

from core import measure_inversion, peer_inversion
from known_ground import district, scores
from measure import measure


def inversion(mesh, survey, ground=None):
    warnings.simplefilter("ignore", gi.GeoinvWarning)
    posterior = gi.invert(mesh, survey, ground=ground, progress=False)
    draws = posterior.stream(50, seed=0)
    return posterior.std, np.array([draw[survey.property] for draw in draws], np.float32)


def run(side, magnetic, seed, draped=False, ground=None):
    mesh, truth, survey = measure(None, partial(district, side, magnetic, seed, draped))[2]
    label = f"{ground or 'bodies'}: {len(survey):,} {survey.component}{', draped' * draped}"
    seconds, memory, (_, draws) = measure(
        f"{label}, {mesh.size:,} cells", partial(inversion, mesh, survey, ground)
    )
    return seconds, memory, pd.Series(scores(truth, draws), name=label)


if __name__ == "__main__":
    seed = int(sys.argv[1]) if sys.argv[1:] else 0
    peer = measure_inversion("SimPEG: one smooth model, 2,550 x 25,500", peer_inversion)
    small, large = run(63, True, seed), run(200, True, seed)
    print(f"  {large[0] / peer:.1f} times SimPEG's time")
    print(f"  growth: {large[0] / small[0]:.1f} in time, {large[1] / small[1]:.1f} in memory")
    others = run(200, True, seed, ground="gaussian"), run(200, False, seed, draped=True)
    print(pd.DataFrame([row[2] for row in (small, large, *others)]).round(2).to_string())
