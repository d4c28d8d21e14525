"""Sampling the posterior of a mesh in one piece."""

import hashlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoinv.cokriging import Problem
from geoinv.cokriging.bounds import Bounds
from geoinv.fitting import Fit
from geoinv.geology.magnetic_rocks import MagneticRocks
from geoinv.geology.magnetization import MAGNETIC_PROPERTY
from geoinv.geology.polyhedra import ANGLES, axes_of
from geoinv.geology.prior import Priors, layer_variances
from geoinv.geology.solid import SolidPrior
from geoinv.geology.stack import Stack
from geoinv.geology.states import States
from geoinv.mcmc import Run, Settings, run_chains
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import map_at
from geoinv.numerics.arrays import Array, root_mean_square
from geoinv.numerics.streams import ChainRun
from geoinv.runtime.progress import task
from geoinv.runtime.resources import Resources
from geoinv.sampling.account import Account, SamplerAccount
from geoinv.sampling.adequacy import adequacy, unexplained_readings
from geoinv.sampling.density import LogDensity
from geoinv.sampling.diagnostics import diagnosed, figures_by_quantity, mean_angles, summary_columns
from geoinv.sampling.host import Host, LearnedHost
from geoinv.sampling.log_points import LogPoints
from geoinv.sampling.logs import LoggedRocks, with_logs
from geoinv.sampling.readings import ReadingsTerm
from geoinv.sampling.remanence import demagnetization_errors
from geoinv.sampling.trials import with_continuation_chosen, with_spread_of_wells
from geoinv.version import __version__

# The one value of the column ``style``.
STYLE = "stack"
# The pilot only has to fit the readings about as well as the chains will.
_PILOT = Settings(groups=2, chains_in_group=2, tempering=110, warm_up=150, draws=1, thinning=1)
# The pilot has a seed of its own. What it fits is shared by all chains, and would otherwise move
# all of them together with the user's seed, unseen by any diagnostic.
_PILOT_SEED = 0
# It is part of a checkpoint's key, so that one of another layout is never read.
_CHECKPOINT_FORMAT = 2


class Sampled(NamedTuple):
    """The states, the problem and the fit of their host, and the account of the chains.

    `logged` has each state's rocks at the points of any logs.
    """

    states: States
    problem: Problem
    fit: Fit | None
    account: Account
    logged: Array | None = None


def run_key(
    host: Host, priors: Priors, bounds: Bounds, points: LogPoints | None, *settings: object
) -> str:
    """Return a text that tells the checkpoints of one run from those of any other."""
    stated = (
        __version__,
        _CHECKPOINT_FORMAT,
        host.storage.name,
        priors,
        bounds.fingerprint(),
        *settings,
    )
    digest = hashlib.sha256((host.problem.fingerprint() + repr(stated)).encode())
    logged = (points.points, points.allowed, points.errors) if points else ()
    for array in (host.problem.mesh.surface, *logged):
        digest.update(array.tobytes())
    return digest.hexdigest()[:16]


class _Settled(NamedTuple):
    """The priors and the terms under which the chains run."""

    priors: Priors
    stack: Stack
    term: ReadingsTerm
    log_terms: list[LoggedRocks]


def _settled(
    host: Host, priors: Priors, bounds: Bounds, points: LogPoints | None, resources: Resources
) -> _Settled:
    """Make the choices that need trials, and fit a host with too much unknown to a pilot run."""
    mesh = host.problem.mesh
    with task("Likelihood", None):
        term = host.readings(host.scaled(priors))
    pilot = Run("Pilot run", _PILOT_SEED, ChainRun.PILOT, resources.workers)
    units = with_continuation_chosen(priors.stack, mesh, term, pilot)
    priors = replace(priors, stack=with_spread_of_wells(units, mesh, term, points, pilot))
    stack, log_terms = with_logs(priors, mesh, bounds.on_contrasts(host.problem), points)
    if isinstance(host, LearnedHost) and host.needs_pilot:
        density = LogDensity(stack, [term, *log_terms])
        records = run_chains(density, density.suited(_PILOT), pilot)
        with task("The host", None):
            host.refit(records["readings"])
            error, whitening, null_model = host.noise
            term = term.rewhitened(host.problem, host.scaled(priors), whitening, error, null_model)
    return _Settled(host.scaled(priors), stack, term, log_terms)


def settled_priors(
    host: Host, priors: Priors, bounds: Bounds, points: LogPoints | None, resources: Resources
) -> Priors:
    """Settle a host as `sample` does, and return the priors under which it would then sample."""
    if not (priors.stack.listed or (isinstance(host, LearnedHost) and host.needs_pilot)):
        return host.scaled(priors)
    return _settled(host, priors, bounds, points, resources).priors


def _stands_out(host: Host, priors: Priors, logged: bool) -> bool:
    """Tell whether anything stands out. What a geologist has seen always does."""
    seen = logged or any(isinstance(unit, SolidPrior) for unit in priors.stack.units)
    return seen or host.noise.null_model.stands_out


def _with_tops_under_cover(stack: Stack, table: pd.DataFrame, bases: Array) -> pd.DataFrame:
    """Start each plate and pipe where younger covers end. No datum sees the part that they hide."""
    order = [unit.name for unit in stack.prior.units]
    for name, unit in stack.prior.polyhedra().items():
        is_younger = [order.index(cover) > order.index(name) for cover in stack.prior.cover_names()]
        if not any(is_younger):
            continue
        deepest = bases[:, is_younger].max(axis=1).reshape(-1, *stack.mesh.shape[1:])
        places = table[[f"{name}_x", f"{name}_y"]].to_numpy()[:, None]
        depths = np.hstack(
            [map_at(stack.mesh, *state) for state in zip(deepest, places, strict=True)]
        )
        hidden = np.maximum(depths - table[f"{name}_top"], 0)
        _, down, _ = axes_of(*(table[f"{name}_{angle}"].to_numpy() for angle in ANGLES[unit.form]))
        # A flat body has no level top, and is thinned by a cover instead of shortened.
        along = np.where(-down[:, 2] > 0.5, hidden / (-down[:, 2]).clip(0.5), 0)
        along = np.minimum(along, 0.99 * table[f"{name}_extent"])
        table[[f"{name}_x", f"{name}_y"]] += np.asarray(along)[:, None] * down[:, :2]
        table[f"{name}_top"] += hidden
        table[f"{name}_extent"] -= along
    return table


def _table(stack: Stack, records: dict[str, Array]) -> pd.DataFrame:
    names = stack.prior.properties
    columns = {"chain": records["chain"], "step": records["step"], "style": STYLE}
    columns |= summary_columns(records["summaries"], names)
    if "directions" in records:
        amplitudes = records["models"][:, names.index(MAGNETIC_PROPERTY)]
        columns |= mean_angles(stack.mesh, amplitudes, records["directions"])
    for name in ("host_level", "error_scale", "log_likelihood"):
        columns[name] = records[name]
    table = pd.DataFrame(columns | stack.columns(records["coordinates"]))
    return _with_tops_under_cover(stack, table, records["bases"])


def _states(
    records: dict[str, Array],
    table: pd.DataFrame,
    priors: Priors,
    seed: int,
    term: ReadingsTerm,
    mesh: Mesh,
) -> States:
    """Gather the ground that the chains have recorded."""
    regional = None
    if term.regional.parts:
        regional = term.regional.sources(records["regional"])
        if term.rim:
            regional = term.rim.added_to(regional, records["rim"])
    magnetic = None
    if priors.stack.magnetic:
        magnetic = MagneticRocks(*(records[part] for part in MagneticRocks._fields))
    return States(
        records["models"],
        table,
        priors,
        seed,
        layer_variances(Stack(priors.stack, mesh)),
        directions=records.get("directions"),
        regional=regional,
        rocks=records["rocks"],
        bases=records["bases"],
        shares=records["shares"] if priors.stack.sharp_names() else None,
        magnetic=magnetic,
    )


def with_logs_judged(
    found: Sampled, readings: Array, points: LogPoints | None, logged: Array | None
) -> Sampled:
    """Add to the account how well listed units and logs are met.

    `readings` are the ``(k, n)`` ones of some states, and `logged` all states' rocks at the points.
    """
    states, problem, _, account, _ = found
    stack = states.priors.stack
    if points and logged is not None:
        account = account.replace(logs=LoggedRocks(points, problem.mesh, stack).account(logged))
    if stack.listed or points:
        left = unexplained_readings(problem, readings)
        states = replace(states, unexplained=left)
        unexplained = adequacy(problem, left, points, account.demagnetization)
        account = account.replace(covers=stack.cover_names(), unexplained=unexplained)
    return found._replace(states=states, account=account, logged=logged)


def sample(
    host: Host,
    priors: Priors,
    bounds: Bounds,
    points: LogPoints | None,
    schedule: Settings,
    seed: int,
    resources: Resources,
    stream: int = ChainRun.INVERSION,
) -> Sampled:
    """Sample the units in a host. Runs of one seed but of another `stream` are independent."""
    mesh = host.problem.mesh
    key = run_key(host, priors, bounds, points, schedule, seed, stream)
    with task("Likelihood", None):
        signal = Account(stands_out=_stands_out(host, priors, bool(points)))
    priors, stack, term, log_terms = _settled(host, priors, bounds, points, resources)
    run = Run("Sampling", seed, stream, resources.workers, resources.checkpoint(key))
    records = run_chains(LogDensity(stack, [term, *log_terms]), schedule, run)

    # Only the units of the two scales change here, so that the result's host and errors are
    # typical.
    table = _table(stack, records)
    host_unit = root_mean_square(records["host_level"])
    error_unit = float(np.median(records["error_scale"]))
    table["host_level"] /= host_unit
    table["error_scale"] /= error_unit
    priors = replace(
        priors,
        host_scale=host.host_scale.over(host_unit),
        error_scale=host.error_scale.over(error_unit),
    )
    last_states = records["readings"][schedule.draws - 1 :: schedule.draws]
    problem, fit = host.finished(host_unit, error_unit, last_states)

    for log_term in log_terms:
        log_term.flag_cells(records["rocks"], records["logged"])
    states = _states(records, table, priors, seed, term, mesh)
    names = priors.stack.properties
    figures = diagnosed([figures_by_quantity(table, names)], names)
    sampler = SamplerAccount(chains=schedule.chains, steps=schedule.steps, **figures)
    account = signal.replace(sampler=sampler)
    if term.regional.parts:
        account = account.replace(regional=term.regional.account(records["regional"]))
    if any(rock.demagnetizes for rock in priors.stack.magnetic):
        account = account.replace(
            demagnetization=demagnetization_errors(states, mesh, problem.sets)
        )
    found = Sampled(states, problem, fit, account)
    return with_logs_judged(found, records["readings"], points, records.get("logged"))
