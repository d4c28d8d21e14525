"""The term of the logs: the chance that each logged point lies in its rock.

That chance is a logistic function of the units' potentials, which is sharper than the units' own
edges and keeps its gradient far from them.
"""

from copy import copy

import numpy as np
import pandas as pd

from geoinv.geology.prior import Priors
from geoinv.geology.probes import Probes
from geoinv.geology.stack import Ground, Stack, StackPrior
from geoinv.mcmc import Draws
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import in_mesh
from geoinv.numerics.arrays import Array
from geoinv.sampling.account import LogsAccount
from geoinv.sampling.density import TermValue
from geoinv.sampling.log_points import LogPoints

# At the start of the tempering, contacts are so many times softer.
_FIRST_SOFTNESS = 5.0
# An interval conflicts if it has its rock over less than this share of its length and the states.
_HONOURED = 0.5


def with_logs(
    priors: Priors, mesh: Mesh, limits: Array | None, points: LogPoints | None
) -> tuple[Stack, list["LoggedRocks"]]:
    """Return the stack of some priors, and the term of any logs."""
    if points is None:
        return Stack(priors.stack, mesh, limits), []
    term = LoggedRocks(points, mesh, priors.stack)
    return Stack(priors.stack, mesh, limits, term.probes), [term]


class LoggedRocks:
    """A `LikelihoodTerm` without nuisance variables.

    Attributes
    ----------
    probes : Probes
        The stack needs them, to give the margins that this term takes.
    points : LogPoints
    """

    def __init__(self, points: LogPoints, mesh: Mesh, stack: StackPrior) -> None:
        self.probes = Probes(mesh, points.points, points.tolerance)
        self.points = points
        self._mesh = mesh
        # The host comes first, as a rock that is everywhere and under all others.
        self._labels = np.array([0, *stack.rock_labels()])
        self._log_allowed = np.where(points.allowed[:, self._labels].T, 0, -np.inf)
        # A point is mislogged with the chance `error`, and then as a rock that is about as rare.
        self._log_floors = 2 * np.log(np.maximum(points.errors, 1e-100))

    def without(self, left_out: Array) -> "LoggedRocks":
        """Return the term in which the points of a mask may be any rock."""
        changed = copy(self)
        changed._log_allowed = np.where(left_out, 0, self._log_allowed)
        return changed

    def start(self, chains: int) -> Array:
        """Return no nuisance variables."""
        return np.zeros((chains, 0))

    def evaluate(
        self,
        ground: Ground,
        nuisance: Array,
        progress: float,
        random: Draws | None = None,
    ) -> TermValue:
        """Return the term and its gradient."""
        assert ground.margins is not None
        softness = _FIRST_SOFTNESS ** (1 - progress)
        margins = ground.margins / softness
        log_outside = -np.logaddexp(0, margins)
        log_inside = margins + log_outside
        # A point shows a rock if it is inside that one, and outside all that are younger.
        log_shown = np.pad(log_inside, [(0, 0), (1, 0), (0, 0)]) + self._log_allowed
        log_shown[:, :-1] += np.cumsum(log_outside[:, ::-1], axis=1)[:, ::-1]
        log_chances = np.logaddexp.reduce(log_shown, axis=1)
        if progress >= 1:
            # Until now, no log could be let go as wrong, so that each has drawn its rock to it.
            log_chances = np.logaddexp(log_chances, self._log_floors)
        shares = np.exp(log_shown - log_chances[:, None])
        inside = np.exp(log_inside)
        by_margin = shares[:, 1:] * (1 - inside) - np.cumsum(shares, axis=1)[:, :-1] * inside
        return TermValue(log_chances.sum(axis=1), {"margins": by_margin / softness}, nuisance)

    def record(self, ground: Ground, nuisance: Array, random: Draws) -> dict[str, Array]:
        """Return the label of the rock at each point."""
        assert ground.margins is not None
        youngest = np.arange(1, len(self._labels))[:, None] * (ground.margins > 0)
        return {"logged": self._labels[youngest.max(axis=1)].astype(np.uint8)}

    def flag_cells(self, rocks: Array, logged: Array) -> None:
        """Give each cell that a hole passes through the rock in the hole at its middle level.

        `rocks` are the ``(states, cells)`` labels, and `logged` the records of this term.
        """
        mesh = self._mesh
        cells = mesh.locate(self.points.points)
        points = in_mesh(mesh, self.points.points)
        layers, rows, columns = np.unravel_index(np.maximum(cells, 0), mesh.shape)
        off_level = np.abs(points[:, 2] - mesh.centres[2][layers]) / np.diff(mesh.z_edges)[layers]
        usable = np.flatnonzero((cells >= 0) & (self.points.intervals >= 0) & (off_level <= 0.25))
        east = points[:, 0] - mesh.centres[0][columns]
        north = points[:, 1] - mesh.centres[1][rows]
        aside = np.hypot(east, north)
        away = off_level + aside / np.diff(mesh.x_edges)[columns]
        nearest_first = usable[np.argsort(away[usable], kind="stable")]
        chosen = nearest_first[np.unique(cells[nearest_first], return_index=True)[1]]
        rocks[:, cells[chosen]] = logged[:, chosen]

    def account(self, logged: Array) -> LogsAccount:
        """Return the share of the logs that the states honour, and the holes that they do not."""
        points = self.points
        honoured = points.allowed[np.arange(len(points.points)), logged].mean(axis=0)
        table = pd.DataFrame({"share": honoured, "hole": points.holes, "length": points.lengths})
        inner = points.intervals >= 0
        summaries = {"share": "mean", "hole": "first", "length": "first"}
        intervals = table[inner].groupby(points.intervals[inner]).agg(summaries)
        # The units cannot be expected to follow an interval that is far thinner than a cell.
        thin = intervals["length"].between(0, np.diff(self._mesh.z_edges).min() / 2, "neither")
        failed = intervals[(intervals["share"] < _HONOURED) & ~thin]
        return LogsAccount(
            holes=len(set(points.holes)),
            honoured=honoured[inner].mean(),
            conflicts=sorted(set(failed["hole"].tolist())),
        )
