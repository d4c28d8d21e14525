"""What all tables of a job file share: strict values, any case, and paths beside the job."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Self, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationInfo,
    model_validator,
)


def _beside_job(path: Path, info: ValidationInfo) -> Path:
    return Path(info.context["folder"] if info.context else ".", path.expanduser()).absolute()


def _as_path(value: Any) -> Any:
    return Path(value.replace("\\", "/")) if isinstance(value, str) else value


def _as_tuple(value: Any) -> Any:
    if isinstance(value, dict):
        return (value,)
    return tuple(value) if isinstance(value, list) else value


def in_lower_case(table: Any) -> Any:
    """Return a table with its keys in lower case, unless two of them would then be one."""
    if not isinstance(table, dict):
        return table
    lowered = {key.lower(): value for key, value in table.items()}
    return lowered if len(lowered) == len(table) else table


File = Annotated[Path, BeforeValidator(_as_path), AfterValidator(_beside_job)]
Repeated = BeforeValidator(_as_tuple)
Lengths = float | list[float]
# One value, or the least and the greatest.
Interval = float | list[float]


class Section(BaseModel):
    """A table of the job file. Unknown keys are refused, and no text passes for a number."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)

    def replace(self, **keys: Any) -> Self:
        """Return a copy with other values of some keys."""
        return self.model_copy(update=keys)

    @model_validator(mode="before")
    @classmethod
    def _any_case(cls, values: Any) -> Any:
        return in_lower_case(values)


def sections_in(annotation: Any) -> Iterator[type[Section]]:
    """Yield the tables that a key's type holds."""
    if isinstance(annotation, type) and issubclass(annotation, Section):
        yield annotation
    for argument in get_args(annotation):
        yield from sections_in(argument)
