"""What is believed of the ground before the data are seen."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse
import xarray as xr
from numpy.typing import ArrayLike

from geoinv.covariance.circulant import CellScale
from geoinv.covariance.field import FieldCovariance
from geoinv.covariance.labelled import cell_dataset
from geoinv.covariance.simulation import Simulator
from geoinv.covariance.sparse import among_cells, check_finite_range
from geoinv.covariance.structure import Covariance
from geoinv.errors import InputError, check_choice, listing
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import in_mesh_order
from geoinv.numerics.arrays import Array, Immutable, as_draws, as_floats, as_number, as_points
from geoinv.numerics.streams import Stream, resolve_seed
from geoinv.observations import property_units
from geoinv.runtime.memory import check_fits


def _per_property(label: str, values: object, properties: tuple[str, ...]) -> dict[str, CellScale]:
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        raise InputError(
            f"{label} must map each property to a number or an array, as in "
            f"{{{properties[0]!r}: ...}}."
        )
    result: dict[str, CellScale] = {}
    for name, value in values.items():
        check_choice(f"property in {label}", name, properties)
        array = as_floats(f"The {label} of {name}", in_mesh_order(value))
        if label == "scale" and (array < 0).any():
            raise InputError(f"The scale of {name} is negative in places. It must be 0 or more.")
        array.flags.writeable = False
        result[name] = array if array.ndim else as_number(f"The {label} of {name}", value)
    return result


def _checked_points(mesh: Mesh, points: ArrayLike) -> Array:
    checked = as_points("points", points)
    outside = np.flatnonzero(~mesh.contains(checked))
    if len(outside):
        raise InputError(f"Point {listing(outside)} is in air or outside the mesh.")
    return checked


class Prior(Immutable):
    """A Gaussian field: nested covariance structures, a mean, and a scale for each cell.

    Parameters
    ----------
    covariances : list of Covariance
        The structures, which add up.
    mean : dict, optional
        For each property a number or an ``(nz, ny, nx)`` array, in its unit. By default zero.
    depth_weighting : float
        Standard deviations are multiplied by (depth / the ground's mean depth) to this power.
    scale : dict, optional
        For each property a number or an ``(nz, ny, nx)`` array that multiplies its standard
        deviation.
    support : {"point", "cell"}
        With ``"point"``, cells are averages of the model and only samples see the nugget. With
        ``"cell"``, the model holds between the centres of the smallest cells, nugget included,
        and a sample reads its cell.

    Attributes
    ----------
    properties : tuple of str
        All that the structures name.
    """

    covariances: tuple[Covariance, ...]
    mean: dict[str, CellScale]
    depth_weighting: float
    scale: dict[str, CellScale]
    support: str
    properties: tuple[str, ...]

    def __init__(
        self,
        covariances: Sequence[Covariance] | Covariance,
        *,
        mean: Mapping[str, ArrayLike] | None = None,
        depth_weighting: float = 0.0,
        scale: Mapping[str, ArrayLike] | None = None,
        support: str = "point",
    ) -> None:
        parts = tuple(covariances) if isinstance(covariances, Sequence) else (covariances,)
        if not parts or not all(isinstance(part, Covariance) for part in parts):
            raise InputError("A Prior needs a list of at least one Covariance.")
        check_choice("support", support, ("point", "cell"))
        properties = tuple(dict.fromkeys(name for part in parts for name in part.sill))
        for name in properties:
            if not any(part.sill.get(name) for part in parts):
                raise InputError(f"Every sill of {name} is zero. Give it a variance above zero.")
        self._set(
            covariances=parts,
            support=support,
            properties=properties,
            depth_weighting=as_number("depth_weighting", depth_weighting),
            mean=_per_property("mean", mean, properties),
            scale=_per_property("scale", scale, properties),
        )

    def replace(self, **changes: Any) -> Prior:
        """Return a copy with some arguments changed."""
        names = ("covariances", "mean", "depth_weighting", "scale", "support")
        arguments = {name: getattr(self, name) for name in names}
        return Prior(**(arguments | changes))

    def correlation(self, first: str = "density", second: str = "susceptibility") -> float:
        """Return the correlation of two properties at one point, over all structures."""
        for name in (first, second):
            check_choice("property", name, self.properties)
        pair = list(dict.fromkeys([first, second]))
        total = np.sum([part.sill_matrix(pair) for part in self.covariances], axis=0)
        return float(total[0, -1] / np.sqrt(total[0, 0] * total[-1, -1]))

    def simulate(
        self,
        mesh: Mesh,
        count: int,
        *,
        seed: int | None = None,
        method: str = "fftma",
        points: ArrayLike | None = None,
    ) -> xr.Dataset:
        """Draw unconditional realizations.

        Parameters
        ----------
        mesh : Mesh
        count : int
        seed : int, optional
            Realization k depends only on the seed, not on `count`.
        method : {"fftma", "turning_bands", "lu"}
            FFT-MA is the fastest. Turning bands suit off-grid points and very long ranges. LU is
            exact, on small meshes.
        points : array_like, optional
            ``(n, 3)`` places in active cells, drawn jointly with the cells, as
            ``<property>_at_points`` on ``(realization, point)``.

        Returns
        -------
        xarray.Dataset
            A variable for each property on ``(realization, z, y, x)``, NaN in air.

        Examples
        --------
        >>> import geoinv as gi
        >>> prior = gi.Prior([gi.Covariance("spherical", {"density": 1e4}, 300)])
        >>> draws = prior.simulate(gi.Mesh.regular((0, 0, -200), (10, 8, 4), 50), 5, seed=0)
        >>> draws["density"].shape
        (5, 4, 8, 10)
        """
        count = as_draws("count", count)
        seed = resolve_seed(seed)
        covariance = FieldCovariance(mesh, self)
        size = 8 * count * mesh.size * len(self.properties)
        check_fits(size, f"{count:,} realizations", "Ask for fewer.")
        places = None if points is None else _checked_points(mesh, points)
        # On cell support a point reads its cell, and needs no draw.
        simulator = Simulator(covariance, places if self.support == "point" else None, method)
        fields, at_points = simulator.draw(seed, range(count), Stream.PRIOR)
        point_variables = {}
        for name, values in fields.items():
            if places is not None:
                cells = mesh.locate(places)
                drawn = at_points[name] if self.support == "point" else values[:, cells]
                point_variables[f"{name}_at_points"] = xr.Variable(
                    ("realization", "point"),
                    drawn + covariance.mean[name][cells],
                    {"units": property_units(name)},
                )
            values += covariance.mean[name]
        return cell_dataset(mesh, fields, seed=seed).assign(point_variables)

    def sparse_matrix(self, mesh: Mesh) -> scipy.sparse.csr_array:
        """Return the covariance of the cells, if every structure has a finite range.

        Rows and columns run through the raveled cells of each property in turn. Air is empty.
        """
        covariance = FieldCovariance(mesh, self)
        names = self.properties
        check_finite_range(covariance)
        blocks = [[among_cells(covariance, first, second) for second in names] for first in names]
        return blocks[0][0] if len(names) == 1 else scipy.sparse.block_array(blocks, format="csr")

    def __repr__(self) -> str:
        terms = [str(list(self.covariances))]
        if self.mean:
            terms.append(f"mean of {', '.join(self.mean)}")
        if self.scale:
            terms.append(f"scale of {', '.join(self.scale)}")
        if self.depth_weighting:
            terms.append(f"depth_weighting={self.depth_weighting:g}")
        terms.append(f"{self.support} support")
        return f"Prior({', '.join(terms)})"
