"""Simulation-based calibration: invert ground that is drawn from the prior, and rank the truth.

If the sampler gives the stated posterior, the truth lies between P10 and P90 eight times in ten.
The log likelihood is ranked too, or a sampler that ignored the data would pass. Chains that start
at the truth have nothing to forget, so what they get wrong is bias. The arguments are the count of
grounds and the first seed, by default 200 and 0.
"""

import warnings
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd

import geoinv as gi
from geoinv.cokriging import Problem
from geoinv.geology.prior import regional_amplitude
from geoinv.geology.stack import Stack
from geoinv.mcmc import Draws, Run, Settings, State, run_chains
from geoinv.runtime.resources import Resources
from geoinv.sampling.density import LogDensity
from geoinv.sampling.diagnostics import QUANTITIES, body_summaries
from geoinv.sampling.host import MATRIX_FREE, STORED, Host, with_errors_of
from geoinv.sampling.likelihood import ERROR, HOST, REGIONAL

MESH = gi.Mesh.regular((0, 0, -250), (12, 12, 5), 50)
TRUE_START = "Started at the truth"
TRUE_PRIOR = "Under the true prior"
DEFAULT = "With the prior learned"
FREE = "The same, matrix-free, with 225 stations"
ROWS = {
    "volume": "Volume of the bodies",
    "depth": "Their depth",
    "contrast": "Their contrast",
    "log likelihood": "Log likelihood",
}
# So many Metropolis steps take the two scales and the regional amplitudes to their posterior.
SETTLING = 300


def typical_survey(magnetic, side=10):
    """Return the readings of one block with 2% of noise. They only set the prior's sizes."""
    nodes = np.reshape(np.meshgrid(*[np.linspace(30, 570, side)] * 2), (2, -1)).T
    stations = np.column_stack([nodes, np.full(len(nodes), 20.0)])
    field = gi.Field(52_000, 60, 10)
    survey = gi.Magnetic(stations, field=field) if magnetic else gi.Gravity(stations)
    block = gi.Mesh([200, 400], [200, 350], [-150, -50])
    values = gi.forward(block, 0.05 if magnetic else 400, survey)
    error = 0.02 * np.ptp(values)
    return survey.with_values(np.random.default_rng(0).normal(values, error), error)


def term_of(prior, survey, storage=STORED):
    """Return the term of a survey's readings, as `invert` builds it under a prior."""
    priors = prior._priors
    problem = Problem.on_mesh(MESH, with_errors_of(priors, MESH, [survey]), prior.host)
    host = Host(problem, priors.extent.length, Resources.of(), storage, priors)
    return host.readings(priors)


def surveyed(prior, survey, ground, random):
    """Return the readings of some units, with a host, a regional field and errors of the prior."""
    priors = prior._priors
    term = term_of(prior, survey)
    nuisance = random.normal(size=term.likelihood.count)
    host = prior.host.simulate(MESH, 1, seed=int(random.integers(2**31)))[survey.property].values
    model = ground.contrasts.reshape(MESH.shape) + priors.host_scale.at(nuisance[HOST]) * host[0]
    amplitudes = regional_amplitude(nuisance[REGIONAL:])[term.regional.owners]
    values = gi.forward(MESH, model, survey) + random.normal(0, amplitudes) @ term.regional.readings
    values += term.rim.apply(ground.rim)[0]
    # The floor on the errors follows the anomalies.
    (floored,) = with_errors_of(priors, MESH, [survey.with_values(values)])
    error = priors.error_scale.at(nuisance[ERROR]) * floored.error
    return survey.with_values(random.normal(values, error))


def true_fit(term, ground, random):
    """Return the term of the true units, at a draw of the scales that they would have."""
    value = term.evaluate(ground, term.start(1))
    for _ in range(SETTLING):
        value = term.evaluate(ground, value.nuisance, random=Draws(random, len(value.nuisance)))
    return value


def states_from(start, density, seed):
    """Return the summaries of chains that start at one state, and are not tempered."""
    # Without tempering, the usual first step would throw a chain before its mass is learned.
    settings = Settings(
        groups=1, chains_in_group=Settings().chains, tempering=1, first_step_size=0.002
    )
    density.start = lambda chains, random: State(*(part.repeat(chains, axis=0) for part in start))
    records = run_chains(density, settings, Run(seed=seed))
    return records["summaries"][:, 0], records["log_likelihood"]


def ranks_of(path, seed):
    """Return the share of the sampled states that lie under the truth, by quantity."""
    warnings.simplefilter("ignore", gi.GeoinvWarning)
    random = np.random.default_rng([seed, 1])
    # Fewer than 200 stations are never matrix-free.
    survey = typical_survey(magnetic=seed % 2, side=15 if path == FREE else 10)
    prior = gi.ground_prior(MESH, survey)
    stack = Stack(prior._priors.stack, MESH)
    latent = stack.draw(random, 1)
    ground, _ = stack(latent)
    survey = surveyed(prior, survey, ground, random)

    if path == TRUE_START:
        term = term_of(prior, survey)
        fit = true_fit(term, ground, random)
        start = State(np.hstack(latent, dtype=np.float32), fit.nuisance)
        summaries, fits = states_from(start, LogDensity(stack, [term]), seed)
    else:
        stated = prior if path == TRUE_PRIOR else "bodies"
        solver = "iterative" if path == FREE else "auto"
        posterior = gi.invert(MESH, survey, ground=stated, solver=solver, seed=seed, progress=False)
        summaries = posterior.parameters[[f"{survey.property}_{name}" for name in QUANTITIES]]
        fits = posterior.parameters["log_likelihood"]
        used = prior if path == TRUE_PRIOR else gi.ground_prior(MESH, survey)
        sound = survey.subset(posterior.data[0].sound())
        fit = true_fit(
            term_of(used, sound, MATRIX_FREE if path == FREE else STORED), ground, random
        )

    truths = body_summaries(MESH, stack.geology(latent).bodies)[0, 0]
    shares = (np.abs(np.asarray(summaries)) < np.abs(truths)).mean(axis=0)
    return dict(zip(ROWS, [*shares, np.mean(fits < fit.log_likelihood[0])], strict=True))


def ranks(seeds, path=TRUE_PRIOR, mapping=map):
    return pd.DataFrame(list(mapping(partial(ranks_of, path), seeds)))


if __name__ == "__main__":
    # The tests import this module from another folder.
    from manual import arguments, publish

    count, first = map(int, arguments() or (200, 0))
    columns = {}
    # On so small a mesh, threads would wait for each other.
    with get_context("spawn").Pool() as pool:
        for path in (TRUE_START, TRUE_PRIOR, DEFAULT, FREE):
            found = ranks(range(first, first + count), path, pool.map)
            columns[path] = found.apply(lambda column: column.between(0.1, 0.9, "neither")).mean()
            print(f"{path}, mean ranks: {found.mean().round(2).to_dict()}", flush=True)
    table = pd.DataFrame(columns).rename(index=ROWS)
    publish("benchmarks.md", "calibration", table.map("{:.0%}".format))
