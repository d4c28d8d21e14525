"""Simulation-based calibration: invert ground that is drawn from the prior, and rank the truth.

If the sampler gives the stated posterior, the truth lies between P10 and P90 eight times in ten.
The log likelihood is ranked too, or a sampler that ignored the data would pass. The arguments are
the count of grounds and the first seed, by default 200 and 0.
"""

import sys
import warnings
from multiprocessing import get_context

import numpy as np
import pandas as pd

import geoinv as gi
from geoinv.cokriging import Problem
from geoinv.geology.prior import regional_amplitude
from geoinv.geology.stack import Stack
from geoinv.numerics.resources import Resources
from geoinv.sampling.forms import STORED
from geoinv.sampling.host import Host
from geoinv.sampling.likelihood import ERROR, HOST, REGIONAL
from geoinv.sampling.summaries import QUANTITIES, body_summaries

MESH = gi.Mesh.regular((0, 0, -250), (12, 12, 5), 50)
NODES = np.reshape(np.meshgrid(*[np.linspace(30, 570, 10)] * 2), (2, -1)).T
STATIONS = np.column_stack([NODES, np.full(100, 20.0)])


def typical_survey(magnetic):
    """Return the readings of one block with 2% of noise. They only set the prior's sizes."""
    field = gi.Field(52_000, 60, 10)
    survey = gi.Magnetic(STATIONS, field=field) if magnetic else gi.Gravity(STATIONS)
    block = gi.Mesh([200, 400], [200, 350], [-150, -50])
    values = gi.forward(block, 0.05 if magnetic else 400, survey)
    error = 0.02 * np.ptp(values)
    return survey.with_values(np.random.default_rng(0).normal(values, error), error)


def term_of(prior, survey):
    """Return the term of a survey's readings, as `invert` builds it under a stated prior."""
    priors = prior._priors
    problem = Problem.on_mesh(MESH, [survey], prior.host)
    host = Host(problem, priors.extent.length, Resources.of(), STORED, priors)
    return host.readings(priors)


def ranks_of(seed):
    """Return the share of the sampled states that lie under the truth, by quantity."""
    survey = typical_survey(magnetic=seed % 2)
    name = survey.property
    prior = gi.ground_prior(MESH, survey)
    priors = prior._priors
    term = term_of(prior, survey)
    random = np.random.default_rng([seed, 1])
    stack = Stack(priors.stack, MESH)
    latent = stack.draw(random, 1)
    ground, _ = stack(latent)
    nuisance = random.normal(size=(1, term.likelihood.count))

    host = prior.host.simulate(MESH, 1, seed=seed)[name].values[0]
    model = ground.contrasts.reshape(MESH.shape) + priors.host_scale.at(nuisance[0, HOST]) * host
    amplitudes = regional_amplitude(nuisance[0, REGIONAL:])[term.regional.owners]
    values = gi.forward(MESH, model, survey) + random.normal(0, amplitudes) @ term.regional.readings
    error = priors.error_scale.at(nuisance[0, ERROR]) * survey.error
    survey = survey.with_values(random.normal(values, error))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gi.GeoinvWarning)
        table = gi.invert(MESH, survey, ground=prior, seed=seed, progress=False).parameters
    truths = np.abs(body_summaries(MESH, stack.geology(latent).bodies)[0, 0])
    found = {
        quantity: (table[f"{name}_{quantity}"].abs() < truth).mean()
        for quantity, truth in zip(QUANTITIES, truths, strict=True)
    }
    true_value = term_of(prior, survey).evaluate(ground, nuisance)
    return found | {
        "log likelihood": (table["log_likelihood"] < true_value.log_likelihood[0]).mean()
    }


def ranks(seeds, mapping=map):
    return pd.DataFrame(list(mapping(ranks_of, seeds)))


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    first = int(sys.argv[2]) if sys.argv[2:] else 0
    # On so small a mesh, threads would wait for each other.
    with get_context("spawn").Pool() as pool:
        found = ranks(range(first, first + count), pool.map)
    shares = {
        "under P10": found <= 0.1,
        "held": (found > 0.1) & (found < 0.9),
        "over P90": found >= 0.9,
    }
    table = pd.DataFrame({label: own.mean() for label, own in shares.items()})
    print(table.assign(mean_rank=found.mean()).round(3).to_string())
