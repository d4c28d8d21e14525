"""The rocks of a result's states, as labelled arrays."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from geoinv.errors import check_choice, warn
from geoinv.geology.contrasts import ROCKS
from geoinv.geology.states import States
from geoinv.mesh import Mesh
from geoinv.mesh.tensor import ground_heights
from geoinv.numerics.arrays import Array, as_count, as_draws
from geoinv.observations import property_units


class RockCells:
    """Answers a posterior's questions about rocks. `coordinates` are those of its mean."""

    def __init__(self, mesh: Mesh, states: States, coordinates: xr.Coordinates) -> None:
        assert states.rocks is not None
        assert states.bases is not None
        self._mesh = mesh
        self._states = states
        self._coordinates = coordinates
        self._labels = states.rocks.reshape(-1, *mesh.shape)
        self._names = states.priors.stack.rock_names()
        self._covers = states.priors.stack.cover_names()
        self._bases = states.bases.reshape(len(self._labels), len(self._covers), *mesh.shape[1:])

    def _chosen(self, count: int, seed: int) -> Array:
        return self._states.chosen(as_count("seed", seed, 0), range(as_draws("count", count)))

    def _maps(self, values: Array, name: str) -> xr.DataArray:
        places = {axis: self._coordinates[axis] for axis in "yx"}
        return xr.DataArray(values, places, ("realization", "y", "x"), name, {"units": "m"})

    def chances(self) -> xr.DataArray:
        """Return the share of the states in which each cell has each rock."""
        shares = [(self._labels == label).mean(axis=0) for label in range(len(self._names))]
        values = np.where(self._mesh.active, shares, np.nan)
        places = {"rock": self._names, **self._coordinates}
        return xr.DataArray(values, places, ("rock", "z", "y", "x"), "probability")

    def labels(self, count: int, seed: int) -> xr.DataArray:
        """Return the labels of some realizations."""
        labels = self._labels[self._chosen(count, seed)].astype(np.int16)
        labels[:, ~self._mesh.active] = -1
        return xr.DataArray(labels, self._coordinates, ("realization", "z", "y", "x"), "rock")

    def shares(self, rock: str, count: int, seed: int) -> Iterator[Array]:
        """Yield a rock's ``(nz, ny, nx)`` shares of the cells in some realizations.

        Bodies and strata have no sharp surfaces, and count as filling the cells of their label.
        """
        sharp = self._states.priors.stack.sharp_names()
        for state in self._chosen(count, seed):
            if rock in sharp and self._states.shares is not None:
                shares = self._states.shares[state, sharp.index(rock)].reshape(self._mesh.shape)
            else:
                shares = self._labels[state] == self._names.index(rock)
            yield np.where(self._mesh.active, shares, 0).astype(float)

    def contrasts(self, rock: str, name: str, count: int, seed: int) -> Array:
        """Return the ``(count, kinds)`` contrasts of a rock. Country rock has no kind."""
        columns = self._states.priors.stack.contrast_columns(rock, name)
        # Each tile has contrasts of its own, and the table of the whole has none.
        columns = [column for column in columns if column in self._states.table]
        return self._states.table[columns].to_numpy()[self._chosen(count, seed)]

    def unseen_contrasts(self, name: str, count: int, seed: int) -> dict[str, Array]:
        """Draw by rock ``(count,)`` contrasts of a property that no datum sees, as they are stated.

        If no ore states one, the first has that of usual ore.
        """
        stated = dict(self._states.priors.unseen.get(name, {}))
        ores = self._states.priors.stack.ore_names()
        if ores and not stated.keys() & ores:
            usual = ROCKS[name].usual
            stated[ores[0]] = (usual / 2, 3 * usual / 2)
            warn(
                f"No {name} is stated for {ores[0]}, so its contrast is taken as {usual / 2:g} to "
                f"{3 * usual / 2:g} {property_units(name)}. State it in the unit, and invert again."
            )
        random = np.random.default_rng(seed)
        return {
            rock: random.uniform(*stated[rock], count) for rock in self._names if rock in stated
        }

    def unseen(self, name: str, count: int, seed: int) -> Array:
        """Return the ``(count, cells)`` models that the `unseen_contrasts` make."""
        models = np.zeros((count, self._mesh.size))
        for rock, contrasts in self.unseen_contrasts(name, count, seed).items():
            for number, shares in enumerate(self.shares(rock, count, seed)):
                models[number] += contrasts[number] * shares.ravel()
        return models

    def _deepest(self, first_cover: int, chosen: Array) -> Array:
        """Return the depth to which one cover and all younger ones reach."""
        return self._bases[chosen, first_cover:].max(axis=1, initial=0).astype(float)

    def thickness(self, rock: str, count: int, seed: int) -> xr.DataArray:
        """Return a rock's metres down each column."""
        check_choice("rock", rock, self._names)
        chosen = self._chosen(count, seed)
        if rock in self._covers:
            index = self._covers.index(rock)
            metres = self._deepest(index, chosen) - self._deepest(index + 1, chosen)
        else:
            heights = ground_heights(self._mesh)
            metres = np.array([(heights * of).sum(axis=0) for of in self.shares(rock, count, seed)])
        return self._maps(metres, "thickness")

    def base(self, cover: str, count: int, seed: int) -> xr.DataArray:
        """Return the elevation of a cover's base."""
        check_choice("cover", cover, self._covers)
        depths = self._deepest(self._covers.index(cover), self._chosen(count, seed))
        return self._maps(self._mesh.surface - depths, "base")
