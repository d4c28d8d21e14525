"""What every reader of surveys takes and ends with: the user's options, and a file's readings."""

import dataclasses
import datetime
from collections.abc import Mapping, Sequence

from numpy.typing import ArrayLike

from geoinv.errors import check_choice
from geoinv.io.dummies import Missing
from geoinv.io.frames.frame import Frame
from geoinv.io.tables.table import check_roles
from geoinv.numerics.arrays import Array
from geoinv.observations import Field

# In this order, these are the columns of a table without a header.
ROLES = ("x", "y", "z", "value", "error", "line")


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


@dataclasses.dataclass(frozen=True)
class SurveyOptions:
    """The arguments of `read_survey`, and whether the stations `will_be_draped` afterwards."""

    kind: str | None = None
    columns: Mapping[str, str] | None = None
    component: str | None = None
    field: Field | None = None
    magnetization: ArrayLike | None = None
    error: ArrayLike | None = None
    trend: str | None = "constant"
    name: str | None = None
    units: str | None = None
    length_units: str | None = None
    decimal: str | None = None
    missing: Missing = None
    elevation: float | None = None
    extent: ArrayLike | None = None
    crs: str | None = None
    date: str | datetime.date | None = None
    file_format: str | None = None
    will_be_draped: bool = False

    @property
    def named_columns(self) -> dict[str, str]:
        """The user's name of the column for each role."""
        return dict(self.columns or {})

    @property
    def implied_kind(self) -> str | None:
        """Magnetics if there is an inducing field, or a date that gives one."""
        return "magnetic" if self.field or self.date else None

    def check(self) -> None:
        """Refuse a kind or a role that is not known."""
        if self.kind is not None:
            check_choice("kind", self.kind, ("gravity", "magnetic"))
        if self.file_format is not None:
            check_choice("file_format", self.file_format, ("ubc", "tomofast"))
        check_roles(self.named_columns, (*ROLES, "object"))
