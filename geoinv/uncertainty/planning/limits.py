"""What a user allows and wants of a programme of holes."""

from dataclasses import dataclass

import pandas as pd
from numpy.typing import ArrayLike

from geoinv.uncertainty.planning.paths import Topography

# In metres. Few rigs go deeper, so no longer hole is proposed unless a length is stated.
LONGEST_UNASKED = 2000.0


@dataclass(frozen=True)
class Limits:
    """The arguments of `next_holes` that do not say what is ore. They are described there."""

    count: int = 5
    length: float | None = None
    goal: str = "ore"
    dip: ArrayLike = (-90, -60)
    azimuth: ArrayLike | None = None
    area: ArrayLike | None = None
    collars: ArrayLike | pd.DataFrame | None = None
    topography: Topography | None = None
    spacing: float | None = None
    holes: pd.DataFrame | None = None
