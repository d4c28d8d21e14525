"""Profiles: meshes of one row of cells, whose ground does not change along a strike."""

from dataclasses import dataclass

import numpy as np

from geoinv.errors import InputError
from geoinv.numerics.arrays import Array

# In degrees. A line that crosses the strike at less than this sees little change along itself.
_LEAST_CROSSING = 15.0


@dataclass(frozen=True)
class Profile:
    """A straight line on the map, and the `strike` that crosses it, in degrees east of north.

    The mesh's cells follow each other along one `axis`, 0 for x and 1 for y. Its edges on that axis
    are those of the line's own points, and each cell goes on for ever along the strike. On the
    other axis the mesh has one cell, whose middle is the line's `origin`.

    Attributes
    ----------
    slope : float
        The metres that the line moves on the other axis, for each metre on its own.
    """

    strike: float
    axis: int
    origin: tuple[float, float]
    slope: float

    @classmethod
    def through(cls, places: Array, strike: float | None, is_line: bool) -> "Profile":
        """Fit one to ``(n, 2)`` stations. If they are no line, it runs across the strike."""
        centre = places.mean(axis=0)
        east, north = np.linalg.eigh(np.cov(places.T))[1][:, -1]
        heading = float(np.degrees(np.arctan2(east, north)))
        if strike is None:
            strike = round(heading + 90, 1)
        if not is_line:
            heading = strike + 90
        along = np.array([np.sin(np.radians(heading)), np.cos(np.radians(heading))]).round(12)
        if abs(np.sin(np.radians(heading - strike))) < np.sin(np.radians(_LEAST_CROSSING)):
            raise InputError(
                f"The line runs towards {heading % 180:.0f}°, nearly along the strike of "
                f"{strike:g}°, and so says nothing of the ground across it. Check the strike, or "
                "give 'none' for a mesh in 3D."
            )
        axis = int(np.abs(along).argmax())
        return cls(strike % 180, axis, tuple(centre.tolist()), float(along[1 - axis] / along[axis]))

    @property
    def along_strike(self) -> Array:
        """The east and north of a unit vector along the strike."""
        angle = np.radians(self.strike)
        return np.array([np.sin(angle), np.cos(angle)]).round(12)

    @property
    def _step(self) -> Array:
        """The line's move on the map, for a metre on its own axis."""
        return np.array([1, self.slope] if self.axis == 0 else [self.slope, 1])

    @property
    def across_strike(self) -> Array:
        """The unit vector across the strike, in the direction in which the cells are numbered."""
        east, north = self.along_strike
        across = np.array([north, -east])
        return across * np.sign(across @ self._step)

    @property
    def stretch(self) -> float:
        """The metres across the strike, for each metre on the mesh's axis."""
        return float(self.across_strike @ self._step)

    @property
    def rotation(self) -> Array:
        """The matrix that takes east, north and up to a frame with its `axis` across the strike."""
        rotation = np.eye(3)
        rotation[self.axis, :2] = self.across_strike
        rotation[1 - self.axis, :2] = self.along_strike
        return rotation

    def in_words(self, length: float) -> str:
        """Say what is assumed, and over how many metres of strike volumes are counted."""
        return (
            f"This is a profile: the ground is taken not to change along a strike of "
            f"{self.strike:g}°. Volumes and masses are for {length:g} m of that strike. Give "
            "another strike if you know it, or 'none' for a mesh in 3D."
        )

    def distances(self, coordinates: Array) -> Array:
        """Return the metres across the strike from the origin, of places on the mesh's axis."""
        return (coordinates - self.origin[self.axis]) * self.stretch

    def in_mesh(self, points: Array) -> Array:
        """Return ``(n, 2 or 3)`` points as the mesh's edges measure them."""
        moved = np.array(points, float)
        across = (moved[:, :2] - self.origin) @ self.across_strike
        moved[:, :2] = self.origin
        moved[:, self.axis] += across / self.stretch
        return moved

    def from_map(self, points: Array) -> Array:
        """Invert `on_map`. Unlike `in_mesh`, this keeps where points lie along the strike."""
        moved = np.array(points, float)
        axes = self.on_map(np.eye(2) + self.origin) - self.origin
        moved[:, :2] = self.origin + (moved[:, :2] - self.origin) @ np.linalg.inv(axes)
        return moved

    def on_map(self, points: Array) -> Array:
        """Return the places of ``(n, 2 or 3)`` points that the mesh's edges measure.

        The middle of the one cell is the line, and its sides lie along the strike from that.
        """
        moved = np.array(points, float)
        offsets = moved[:, :2] - self.origin
        along = offsets[:, [self.axis]] * self._step
        aside = offsets[:, [1 - self.axis]] * self.along_strike / self.stretch
        moved[:, :2] = self.origin + along + aside
        return moved
