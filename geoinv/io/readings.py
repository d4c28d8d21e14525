"""What every reader of surveys ends with: the readings of one component, as the file has them."""

import dataclasses
from collections.abc import Sequence

from geoinv.io.frames.frame import Frame
from geoinv.numerics.arrays import Array
from geoinv.observations import Field


@dataclasses.dataclass
class FileReadings:
    """What a file says of one component, before the user's options are applied.

    Attributes
    ----------
    kind, component : str or None
        "gravity" or "magnetic", and which component, where the file tells.
    stations : numpy.ndarray
        ``(n, 3)``, in the units of the `frame`.
    values, error : numpy.ndarray or None
        ``(n,)``, in `unit` and `error_unit`.
    field : Field or None
        The inducing field.
    lines, file_lines : numpy.ndarray or None
        ``(n,)``: each reading's survey line, and the line of the file that it stands on.
    nodes : tuple of numpy.ndarray or None
        The x and the y of a grid's nodes.
    columns : dict or None
        The column that was taken for each role. The others are `unused`.
    """

    kind: str | None
    component: str | None
    stations: Array
    values: Array | None = None
    error: Array | None = None
    field: Field | None = None
    unit: str = ""
    error_unit: str = ""
    lines: Array | None = None
    unused: Sequence[str] = ()
    frame: Frame = dataclasses.field(default_factory=Frame)
    file_lines: Array | None = None
    nodes: tuple[Array, Array] | None = None
    columns: dict[str, str] | None = None
