"""The tensor mesh of prisms."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import map_coordinates

from geoinv.errors import InputError, require
from geoinv.mesh.design import design_mesh
from geoinv.mesh.layout import Located
from geoinv.mesh.profile import Profile
from geoinv.mesh.topography import Surface, Topography
from geoinv.numerics.arrays import Array, Immutable, as_finite, as_floats, as_points, as_triple
from geoinv.runtime.memory import check_fits

if TYPE_CHECKING:
    import discretize
    import pyvista

# A flat index of more cells would not fit in 32 bits.
MAXIMUM_CELLS = 2_000_000_000
# The transforms of a larger lattice would take more memory than one machine has.
_LARGEST_LATTICE = 400_000_000
# No inversion takes less for each cell of the lattice.
_LEAST_BYTES = 80


def _in_words(counts: Sequence[float] | Array) -> str:
    return " x ".join(f"{count:,.0f}" for count in counts)


def check_cell_count(label: str, counts: Sequence[float] | Array) -> None:
    """Refuse a mesh beyond any memory before anything is allocated for it."""
    if np.prod(np.asarray(counts, float)) > MAXIMUM_CELLS:
        raise InputError(
            f"{label} has {_in_words(counts)} cells, over the "
            f"limit of {MAXIMUM_CELLS:,}. Use larger cells."
        )


def lattice_counts(edges: Iterable[Array]) -> list[float]:
    """Return how many of the smallest cells cover each axis."""
    return [np.ptp(axis) / np.diff(axis).min() for axis in edges]


def check_lattice(counts: Sequence[float] | Array) -> None:
    """Refuse a mesh that so many of its smallest cells cover, if it is too large to invert."""
    cells = np.prod(counts, dtype=float)
    if cells > _LARGEST_LATTICE:
        raise InputError(
            "Covariances are computed on a lattice of the smallest cells, and "
            f"{_in_words(counts)} of those cover this mesh, over the "
            f"limit of {_LARGEST_LATTICE:,}. Enlarge the smallest cells, or shorten the padding."
        )
    check_fits(_LEAST_BYTES * cells, f"A lattice of {cells:,.0f} cells", "Use larger cells.")


def in_mesh_order(model: Any) -> Any:
    """Lay a labelled model out as ``(..., z, y, x)``, ascending. Return anything else as is."""
    if not {"z", "y", "x"} <= set(getattr(model, "dims", ())):
        return model
    labelled = [axis for axis in "zyx" if axis in model.coords]
    return model.transpose(..., "z", "y", "x").sortby(labelled)


def _as_edges(label: str, values: ArrayLike) -> Array:
    edges = as_finite(label, values)
    if edges.ndim != 1 or len(edges) < 2:
        raise InputError(f"{label} must list at least two numbers; its shape is {edges.shape}.")
    descents = np.diff(edges) <= 0
    if descents.any():
        at = int(descents.argmax())
        raise InputError(
            f"{label} must ascend, but {edges[at]:g} is followed by {edges[at + 1]:g}. "
            "List edges west to east, south to north, and bottom to top."
        )
    return edges


class Mesh(Immutable):
    """A tensor mesh of prisms, in metres, with x east, y north and z up.

    Parameters
    ----------
    x_edges, y_edges, z_edges : array_like
        Ascending cell boundaries, ``(nx + 1,)``, ``(ny + 1,)`` and ``(nz + 1,)``.
    active : array_like of bool, optional
        ``(nz, ny, nx)``, False in air. By default all cells are ground.

    Attributes
    ----------
    shape : tuple of int
        ``(nz, ny, nx)``, the shape of `active` and of every model array.
    size : int
        The number of cells, air included.
    surface : numpy.ndarray
        ``(ny, nx)`` elevations of the true ground over each column, where a topography gave it.
        Otherwise it is the top of the column's cells.
    notes : tuple of str
        What `Mesh.around` assumed.
    """

    x_edges: Array
    y_edges: Array
    z_edges: Array
    active: Array
    shape: tuple[int, int, int]
    size: int
    notes: tuple[str, ...]
    _surface: Array | None = None
    # Results up to format 3 were made without the ground between the cells and the surface.
    _has_skin = True
    _profile: Profile | None = None

    def __init__(
        self,
        x_edges: ArrayLike,
        y_edges: ArrayLike,
        z_edges: ArrayLike,
        active: ArrayLike | None = None,
    ) -> None:
        x = _as_edges("x_edges", x_edges)
        y = _as_edges("y_edges", y_edges)
        z = _as_edges("z_edges", z_edges)
        shape = (len(z) - 1, len(y) - 1, len(x) - 1)
        check_cell_count("The mesh", shape[::-1])
        check_fits(np.prod(shape, dtype=float), "The mesh", "Use larger cells.")
        mask = np.ones(shape, bool) if active is None else np.array(active, order="C")
        if mask.shape != shape:
            raise InputError(f"active must have shape (nz, ny, nx) = {shape}, not {mask.shape}.")
        if mask.dtype != bool and not np.isin(mask, (0, 1)).all():
            raise InputError("active must hold only True and False (or 1 and 0).")
        if not mask.any():
            raise InputError(
                f"No cell is active. The mesh spans elevations {z[0]:g} to {z[-1]:g} m: "
                "check that the ground lies above its lowest layer."
            )
        self._set(x_edges=x, y_edges=y, z_edges=z, active=mask.astype(bool, copy=False))
        self._set(shape=shape, size=mask.size, notes=())

    @classmethod
    def regular(cls, origin: ArrayLike, counts: ArrayLike, cell: ArrayLike) -> Mesh:
        """Build a mesh of equal cells.

        Parameters
        ----------
        origin : array_like
            x, y, z of the lowest south-west corner, in metres.
        counts : array_like of int
            Cells along x, y, z.
        cell : float or array_like
            Cell size along x, y, z, in metres.

        Examples
        --------
        >>> import geoinv as gi
        >>> mesh = gi.Mesh.regular((0, 0, -300), (20, 10, 6), 50)
        >>> mesh.shape, float(mesh.z_edges[-1])
        ((6, 10, 20), 0.0)
        """
        counts = as_triple("counts", counts, positive=True)
        if (counts % 1).any():
            raise InputError(f"counts must be whole numbers, not {counts.tolist()}.")
        check_cell_count("The mesh", counts)
        origin = as_triple("origin", origin)
        cell = as_triple("cell", cell, positive=True)
        x, y, z = (
            origin[axis] + cell[axis] * np.arange(int(counts[axis]) + 1) for axis in range(3)
        )
        return cls(x, y, z)

    @classmethod
    def around(
        cls,
        data: Located | Sequence[Located],
        *,
        cell: ArrayLike | None = None,
        depth: float | None = None,
        topography: Topography | None = None,
        clearance: float | None = None,
        strike: float | str | None = None,
    ) -> Mesh:
        """Design a padded mesh for some surveys. Its `notes` say what was assumed.

        Parameters
        ----------
        data : observations or a list of them
        cell : float or array_like, optional
            Size of the core cells in metres, one number or x, y, z. By default about the
            station spacing, in layers half as thick. Deep layers and padding are larger.
        depth : float, optional
            Metres under the lowest ground. By default the survey's width, which is as deep as it
            sees, and at most 40 cell widths or 40 km.
        topography : optional
            As for `below`.
        clearance : float, optional
            Without topography, the height of the stations over the ground, in metres.
            By default 0 for gravity and half a cell for magnetics.
        strike : float or "none", optional
            The azimuth along which the ground does not change, in degrees. The mesh is then a
            profile: one row of cells across the strike, each endless along it. For stations on one
            line that is the default, with a strike across the line. "none" gives a mesh in 3D.

        Examples
        --------
        >>> import geoinv as gi
        >>> gravity = gi.datasets.buried_bodies()[2]
        >>> gi.Mesh.around(gravity, cell=100, depth=500)
        Mesh(26 x 26 x 5 cells, 3,380 active, smallest 100 x 100 x 100 m)
        """
        edges, ground, notes, profile = design_mesh(
            data, cell, depth, topography, clearance, strike
        )
        counts = [len(axis) - 1 for axis in edges]
        check_cell_count("The mesh", counts)
        check_lattice(counts)
        whole = cls(*edges)
        whole._set(_profile=profile)
        mesh = under(whole, ground)
        # Layers that are wholly air are left out.
        layers = int(np.flatnonzero(mesh.active.any(axis=(1, 2)))[-1]) + 1
        return described(
            mesh.window((slice(0, layers), slice(0, None), slice(0, None))), notes=notes
        )

    def below(self, topography: Topography) -> Mesh:
        """Return the mesh of the cells whose whole top is at or under the ground.

        Parameters
        ----------
        topography : float, array_like, xarray.DataArray or survey
            Elevations in metres: one number, ``(n, 3)`` scattered points, a grid on ``(y, x)``,
            or a ground survey, whose stations are used. Beyond the points the nearest one holds.
        """
        surface = Surface(topography)
        return under(self, surface)

    @classmethod
    def from_discretize(cls, mesh: discretize.TensorMesh, active: ArrayLike | None = None) -> Mesh:
        """Take a three-dimensional ``discretize.TensorMesh``, and its ``(size,)`` active cells."""
        if type(mesh).__name__ != "TensorMesh" or mesh.dim != 3:
            raise InputError(f"Only a 3D TensorMesh converts, and this is a {type(mesh).__name__}.")
        if active is not None and np.shape(active) == (mesh.n_cells,):
            active = np.reshape(active, mesh.shape_cells[::-1])
        return cls(mesh.nodes_x, mesh.nodes_y, mesh.nodes_z, active)

    def to_discretize(self) -> discretize.TensorMesh:
        """Return the ``discretize.TensorMesh``. Raveled models, and `active`, are in its order."""
        discretize = require("discretize", "formats", "Converting meshes")
        widths = [np.diff(edges) for edges in self.edges]
        origin = [edges[0] for edges in self.edges]
        return discretize.TensorMesh(widths, origin)

    def to_pyvista(self, arrays: Mapping[str, ArrayLike] | None = None) -> pyvista.RectilinearGrid:
        """Return a ``pyvista.RectilinearGrid`` with `active` and some ``(nz, ny, nx)`` arrays."""
        import pyvista

        grid = pyvista.RectilinearGrid(*(np.array(edges) for edges in self.edges))
        for name, values in {**(arrays or {}), "active": self.active.astype(np.uint8)}.items():
            grid.cell_data[name] = np.array(values).ravel()
        return grid

    @property
    def edges(self) -> tuple[Array, Array, Array]:
        """Cell boundaries along x, y and z, in metres."""
        return self.x_edges, self.y_edges, self.z_edges

    @property
    def centres(self) -> tuple[Array, ...]:
        """Cell centres along x, y and z, in metres."""
        return tuple((edges[1:] + edges[:-1]) / 2 for edges in self.edges)

    @property
    def volumes(self) -> Array:
        """``(nz, ny, nx)`` volumes in m³, air included."""
        x, y, z = (np.diff(edges) for edges in self.edges)
        return z[:, None, None] * y[:, None] * x

    @property
    def ground(self) -> Array:
        """``(ny, nx)`` elevations of the top of each column's ground, in metres."""
        return self._tops_of(self.active)

    def _tops_of(self, active: Array) -> Array:
        return np.where(active, self.z_edges[1:, None, None], self.z_edges[0]).max(axis=0)

    @property
    def surface(self) -> Array:
        """``(ny, nx)`` elevations of the true ground, in metres."""
        return self.ground if self._surface is None else self._surface

    def surface_at(self, places: Array) -> Array:
        """Return the elevation of the true ground at ``(n, 2)`` places, in metres."""
        return map_at(self, self.surface, places)

    def holding(self, points: Array) -> Array:
        """Return the flat index of each point's cell. Top cells reach up to the true ground."""
        if self._surface is None:
            return self.locate(points)
        columns = self.locate_columns(points)
        tops = self.ground.ravel()[columns]
        # The true ground is known only at the columns' centres, and varies between them.
        has_gap = self.surface.ravel()[columns] > tops
        slack = np.where(has_gap, np.diff(self.z_edges).min() / 2, 0.0)
        z = points[:, 2]
        in_gap = (z > tops) & (z <= self.surface_at(points) + slack)
        return self.locate(np.column_stack([points[:, :2], np.where(in_gap, tops, z)]))

    @property
    def depths(self) -> Array:
        """``(nz, ny, nx)`` depths of the centres under their column's top cell, in metres."""
        return self.ground - self.centres[2][:, None, None]

    def window(self, box: tuple[slice, ...]) -> Mesh:
        """Return the part of the mesh that slices along z, y and x select."""
        cuts = (slice(part.start, part.stop and part.stop + 1) for part in box[::-1])
        x, y, z = (edges[cut] for edges, cut in zip(self.edges, cuts, strict=True))
        # Each candidate for a target has a window, so none may pass over the whole mesh.
        if self._surface is None:
            surface = self._tops_of(self.active[:, *box[1:]])
        else:
            surface = self._surface[box[1:]]
        return described(with_cells(self, (x, y, z), self.active[box]), ground=surface)

    def column_tops(self) -> Array:
        """Return ``(n, 3)`` points on the top of each column that has ground, in metres."""
        x, y = column_places(self)
        filled = self.active.any(axis=0)
        return np.column_stack([x[filled], y[filled], self.ground[filled]])

    def locate_columns(self, places: Array) -> Array:
        """Return the flat ``(y, x)`` index of the column that holds each place; -1 outside."""
        return self.locate(np.column_stack([places[:, :2], np.full(len(places), self.z_edges[0])]))

    def locate(self, points: Array) -> Array:
        """Return the flat index of the cell that holds each of ``(n, 3)`` points; -1 outside.

        A point on a face belongs to the cell east of it, north of it, or under it.
        """
        points = in_mesh(self, points)
        index = np.zeros(len(points), np.int64)
        inside = np.ones(len(points), bool)
        for axis in (2, 1, 0):
            edges = self.edges[axis]
            values = points[:, axis]
            place = np.searchsorted(edges, values, side="left" if axis == 2 else "right") - 1
            index = index * (len(edges) - 1) + np.clip(place, 0, len(edges) - 2)
            inside &= (values >= edges[0]) & (values <= edges[-1])
        return np.where(inside, index, -1)

    def contains(self, points: ArrayLike) -> Array:
        """Tell which of ``(n, 3)`` points lie in an active cell, or between it and the ground."""
        cells = self.holding(as_points("points", points))
        return (cells >= 0) & self.active.ravel()[cells]

    def flatten(self, label: str, model: ArrayLike) -> Array:
        """Check a number or an ``(nz, ny, nx)`` array; return ``(size,)`` with zeros in air."""
        values = as_floats(label, in_mesh_order(model))
        if values.shape not in ((), self.shape):
            raise InputError(
                f"{label} has shape {values.shape}, but the mesh is (nz, ny, nx) = {self.shape}."
            )
        values = np.where(self.active, values, 0.0)
        bad = ~np.isfinite(values)
        if bad.any():
            raise InputError(
                f"{label} is NaN or infinite in {bad.sum():,} active cells, the first at (z, y, x) "
                f"index {tuple(np.argwhere(bad)[0].tolist())}. Fill them, or make them inactive."
            )
        return values.ravel()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Mesh):
            return False
        same_edges = all(map(np.array_equal, self.edges, other.edges))
        return (
            same_edges
            and self._profile == other._profile
            and np.array_equal(self.active, other.active)
        )

    def __hash__(self) -> int:
        return hash(self.shape)

    def in_words(self) -> str:
        """Return the counts and the size of the cells."""
        counts = " x ".join(map(str, self.shape[::-1]))
        smallest = " x ".join(f"{width:.6g}" for width in smallest_cell(self))
        return f"{counts} cells, {self.active.sum():,} active, smallest {smallest} m"

    def __repr__(self) -> str:
        return f"Mesh({self.in_words()})"


def under(mesh: Mesh, surface: Surface) -> Mesh:
    """Return the cells of a mesh that lie wholly under a surface."""
    seen = surface.along(mesh._profile, mesh.edges)
    seen.check_overlaps(mesh.x_edges, mesh.y_edges)
    active = mesh.active & seen.cells_under(*mesh.edges)
    return described(with_cells(mesh, mesh.edges, active), ground=seen)


def with_cells(mesh: Mesh, edges: Iterable[Array], active: Array | None = None) -> Mesh:
    """Return other cells that lie on the map as a mesh's do."""
    x, y, z = edges
    changed = Mesh(x, y, z, active)
    changed._set(_has_skin=mesh._has_skin, _profile=mesh._profile)
    return changed


def in_mesh(mesh: Mesh, points: Array) -> Array:
    """Return points as a mesh's edges measure them. That moves only those of a profile."""
    return mesh._profile.in_mesh(points) if mesh._profile else points


def on_map(mesh: Mesh, points: Array) -> Array:
    """Return the places of points that a mesh's edges measure."""
    return mesh._profile.on_map(points) if mesh._profile else points


def smallest_cell(mesh: Mesh) -> Array:
    """Return the least width of a cell along each of x, y and z."""
    return np.array([np.diff(edges).min() for edges in mesh.edges])


def plan_axes(mesh: Mesh) -> list[int]:
    """Return which of x (0) and y (1) the ground changes along."""
    return [mesh._profile.axis] if mesh._profile else [0, 1]


def strike_of(mesh: Mesh) -> float | str:
    """Return the argument of `Mesh.around` that designs a mesh of the same kind."""
    return mesh._profile.strike if mesh._profile else "none"


def metric_edges(mesh: Mesh) -> list[Array]:
    """Return the edges along x, y and z, with a profile's in metres across and along its strike."""
    edges = list(mesh.edges)
    if profile := mesh._profile:
        along = 1 - profile.axis
        edges[profile.axis] = profile.distances(edges[profile.axis])
        edges[along] = (edges[along] - profile.origin[along]) / profile.stretch
    return edges


def strike_length(mesh: Mesh) -> float:
    """Return the metres of strike for which a profile's cells give their volumes."""
    assert mesh._profile
    return float(np.ptp(metric_edges(mesh)[1 - mesh._profile.axis]))


def column_places(mesh: Mesh) -> Array:
    """Return the ``(2, ny, nx)`` x and y of the columns' middles on the map."""
    grids = np.array(np.meshgrid(*mesh.centres[:2]))
    return on_map(mesh, grids.reshape(2, -1).T).T.reshape(grids.shape)


def cell_places(mesh: Mesh) -> Array:
    """Return the ``(size, 3)`` centres of the cells on the map."""
    z, y, x = np.meshgrid(*mesh.centres[::-1], indexing="ij")
    return on_map(mesh, np.column_stack([x.ravel(), y.ravel(), z.ravel()]))


def stepped(mesh: Mesh) -> tuple[Mesh, Callable[[Array], Array]]:
    """Return cells that lie where their edges say, and what takes a mesh's values to them.

    Those of an oblique profile follow its line in steps, with air beside them.
    """
    profile = mesh._profile
    if not profile:
        return mesh, lambda values: values
    aside = 1 - profile.axis
    (width,) = np.diff(mesh.edges[aside])
    rows = np.rint((column_places(mesh)[aside] - profile.origin[aside]) / width)
    steps = np.arange(rows.min(), rows.max() + 2)
    edges = list(mesh.edges)
    edges[aside] = mesh.edges[aside][0] + width * steps
    on_line = np.expand_dims(steps[:-1], aside) == rows
    x, y, z = edges
    return Mesh(x, y, z, mesh.active & on_line), lambda values: np.where(on_line, values, np.nan)


def top_layers(mesh: Mesh) -> Array:
    """Return the ``(ny, nx)`` layer of each column's highest cell of ground, or 0 without any."""
    return (np.searchsorted(mesh.z_edges, mesh.ground) - 1).clip(0)


def skin_of(mesh: Mesh) -> Array:
    """Return the ``(ny, nx)`` metres of ground over each column's highest cell.

    A mesh that ends over a layer under all of its surface was meant to, and has none.
    """
    skin = (mesh.surface - mesh.ground) * mesh.active.any(axis=0)
    is_buried = skin.min() > np.diff(mesh.z_edges)[-1] * (1 + 1e-9) and mesh.active[-1].all()
    return skin * (mesh._has_skin and not is_buried)


def ground_heights(mesh: Mesh) -> Array:
    """Return the ``(nz, ny, nx)`` heights of the cells, of which the highest reach the surface."""
    layers = np.arange(mesh.shape[0])[:, None, None]
    return np.diff(mesh.z_edges)[:, None, None] + (layers == top_layers(mesh)) * skin_of(mesh)


def ground_volumes(mesh: Mesh) -> Array:
    """Return the ``(nz, ny, nx)`` volumes that go with `ground_heights`."""
    return ground_heights(mesh) * np.diff(mesh.y_edges)[:, None] * np.diff(mesh.x_edges)


def map_at(mesh: Mesh, values: Array, places: Array) -> Array:
    """Interpolate ``(ny, nx)`` values of a mesh's columns at ``(n, 2)`` places."""
    places = in_mesh(mesh, places)
    indices = [
        np.interp(places[:, axis], mesh.centres[axis], np.arange(len(mesh.centres[axis])))
        for axis in (1, 0)
    ]
    return map_coordinates(values, indices, order=1, mode="nearest")


def described(
    mesh: Mesh, *, ground: Surface | Array | None = None, notes: Sequence[str] | None = None
) -> Mesh:
    """Return the same cells with the true `ground` over them, or with other `notes`.

    The ground may be given as its ``(ny, nx)`` elevations over the columns.
    """
    if isinstance(ground, Surface):
        ground = ground.elevation(*np.meshgrid(*mesh.centres[:2]))
    changed = with_cells(mesh, mesh.edges, mesh.active)
    changed._set(notes=mesh.notes if notes is None else tuple(notes))
    changed._set(_surface=mesh._surface if ground is None else np.maximum(ground, mesh.ground))
    return changed


def decimals_of(mesh: Mesh) -> int:
    """Return the decimals that give metres to a tenth of the smallest cell, or to the metre."""
    cell = smallest_cell(mesh)[:2].min()
    return max(int(np.ceil(1 - np.log10(cell) - 1e-9)), 0)


def metres_writer(mesh: Mesh) -> Callable[[float], str]:
    """Return a function that writes metres with those decimals."""
    return f"{{:z.{decimals_of(mesh)}f}}".format
