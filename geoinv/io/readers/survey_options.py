"""What a user states about the file of a survey."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass

from numpy.typing import ArrayLike

from geoinv.errors import check_choice
from geoinv.io.dummies import Missing
from geoinv.io.tables.table import check_roles
from geoinv.observations import Field

# In this order, these are the columns of a table without a header.
ROLES = ("x", "y", "z", "value", "error", "line")


@dataclass(frozen=True)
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
