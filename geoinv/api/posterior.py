"""The result of an inversion as users get it, which can also be saved and reported."""

from __future__ import annotations

import shutil
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from geoinv.api.notebook import posterior_summary
from geoinv.cokriging.distribution import kept_realizations
from geoinv.errors import InputError
from geoinv.io.stored.result import write_result
from geoinv.io.writers.fields import PLAIN, cell_fields, in_place
from geoinv.numerics.arrays import as_draws
from geoinv.numerics.streams import resolve_seed
from geoinv.result import LabelledResult
from geoinv.result.record import Result, StoredRealizations
from geoinv.runtime.atomic import check_room
from geoinv.runtime.progress import showing, task
from geoinv.uncertainty.covers import wells_of

if TYPE_CHECKING:
    import pyvista


class Posterior(LabelledResult):
    """The ground as the prior and the data describe it. `invert` and `load` return one.

    Attributes
    ----------
    mesh : Mesh
    data : list
        The observations, with the names and errors that were used.
    prior : Prior
        With bodies, that of their host.
    mean : xarray.Dataset
        A variable for each property on ``(z, y, x)``, NaN in air.
    info : dict
        ``ground`` ("bodies" or "gaussian"), ``solver``, ``iterations``, ``misfits`` (by name, the
        root mean square of residual over error, among readings that are not exact), ``residuals``
        (the same in the data's units) and ``trends`` (by name, the level at the stations' centroid,
        then slopes per metre east and north). With ``trend="lines"``, ``levels`` has by name the
        level of each line. If the prior was learned, ``fit`` holds the fit's notes and parameters.
        With bodies, ``plan`` says how they were sampled. ``sampler`` holds ``chains``, ``steps``,
        ``converged``, and by quantity the worst tile's ``monte_carlo_error``, ``drift``, ``r_hat``
        and ``effective_size``. Then also ``stands_out``
        tells whether the readings show more than noise, ``contrasts`` has the size that the prior
        expects of a body, and ``regional`` has by survey the deviation of the field from ``below``
        and ``beside`` the mesh, and of a ``slope`` with its ``gradient`` per metre east and north.
        With listed units or logs, ``unexplained`` has by survey the ``share`` of its spread that
        the host makes, and ``logs`` has the share that is ``honoured`` and the holes in
        ``conflicts``. Where units demagnetize themselves, ``demagnetization`` has by survey the RMS
        difference between the sampled field of three realizations and their exact one.
    fit : Fit or None
        The fit, if `invert` made one. A loaded result has only ``info["fit"]``.
    """

    def to_pyvista(self, *, realizations: int = 0) -> pyvista.RectilinearGrid:
        """Return a ``pyvista.RectilinearGrid`` of the cells, with NaN in air.

        It holds ``active``, ``<property>_mean``, ``_std`` and any ``_realization_<k>``.
        """
        mesh, fields = in_place(self.mesh, cell_fields(self, PLAIN, [], realizations))
        return mesh.to_pyvista({field.name: field.values for field in fields})

    def validate_logs(self) -> pd.DataFrame:
        """Predict each logged hole and each pick from the others, with the surveys and without.

        The units are sampled again for that. More than six holes are left out in six groups.

        Returns
        -------
        pandas.DataFrame
            By hole. ``depth`` is that of the oldest cover's base, in metres, where the hole reaches
            it, and ``depth_with_survey`` and ``depth_without_survey`` are its predictions.
            ``share_with_survey`` and ``share_without_survey`` tell how much of a log is predicted.
        """
        if not self._states or not self.account.logs:
            raise InputError("This result has no logs and no picks to validate.")
        if self.account.is_tiled:
            raise InputError(
                "This result was sampled in tiles, and its holes cannot be left out one by one. "
                "Invert a window around them (--window), and validate that."
            )
        covers = self.account.covers
        wells = wells_of(self, covers[0]) if covers else pd.DataFrame(columns=[*"xyz", "depth"])
        with showing(self._resources.progress), task("Predicting each hole from the others"):
            return self._mixture.leave_out_holes(wells)

    def _complete_result(self) -> Result:
        """Return the record with all that a file holds, but for the realizations."""
        return replace(
            self._result,
            brief=self.brief,
            std=self.std,
            resolved=None if self._is_gaussian else self.resolved,
            magnetization=self.magnetization if self._is_turned else None,
            left_out=self._left_out,
        )

    def save(
        self, path: str | PathLike[str], *, realizations: int = 0, seed: int | None = None
    ) -> None:
        """Write a netCDF file that `load` and xarray open. An earlier file survives a failure.

        Parameters
        ----------
        path : path
        realizations : int
            How many to draw and store too, in single precision, a batch at a time. If this is
            interrupted, the same call with the same seed goes on from those that were finished.
        seed : int, optional
            As for `simulate`.
        """
        count = as_draws("realizations", realizations, 0)
        seed = resolve_seed(seed)
        path = Path(path)
        # Each is kept as a checkpoint until the file has them all.
        size = 2 * 4 * count * self.mesh.size * len(self.prior.properties)
        check_room(path.parent, size, f"{count:,} realizations")
        # A job keeps its own checkpoints, until all of its files are written.
        of_this_call = path.with_name(f".{path.name}.resume")
        kept = self._resources.checkpoints or of_this_call
        with showing(self._resources.progress):
            batches = kept_realizations(self._conditional, seed, count, kept) if count else ()
            write_result(path, self._complete_result(), count, seed, batches)
        shutil.rmtree(of_this_call, ignore_errors=True)
        self._stored = StoredRealizations(path, seed, self.prior.properties) if count else None

    def report(
        self,
        path: str | PathLike[str],
        *,
        cutoff: float | list[float] | Mapping[str, float | list[float]] | None = None,
        property: str | None = None,
        rock: str | None = None,
        holes: pd.DataFrame | None = None,
        title: str | None = None,
    ) -> Path:
        """Write the page that a run writes, as one HTML file, and return its path.

        Parameters
        ----------
        path : path
        cutoff : float, list or dict, optional
            Contrasts in the property's unit, negative for a low; or such by property. By default
            the run's own.
        property : str, optional
            The one that `cutoff` is for, in a joint result.
        rock : str, optional
            A rock to seek, in place of a cut-off.
        holes : pandas.DataFrame, optional
            As `geoinv.uncertainty.next_holes` gives them. By default five are proposed.
        title : str, optional
        """
        # Its plotting libraries take a second to load, which an inversion need not wait for.
        from geoinv.report import write_report

        with showing(self._resources.progress):
            return write_report(
                self, path, cutoff=cutoff, property=property, rock=rock, holes=holes, title=title
            )

    def _repr_html_(self) -> str:
        return posterior_summary(self)

    def __repr__(self) -> str:
        names = ", ".join(item.name for item in self.data)
        return f"Posterior({', '.join(self.prior.properties)} from {names}, on {self.mesh})"
