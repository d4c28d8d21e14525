"""The mark by which a key of the job is also an option of `run`, and so of the command."""

from dataclasses import dataclass
from enum import Enum, auto


class Form(Enum):
    """How an option's value is written as words."""

    TEXT = auto()
    NUMBER = auto()
    COUNT = auto()
    FILE = auto()
    ON = auto()
    ON_OR_OFF = auto()
    NUMBERS = auto()
    NUMBER_OR_WORD = auto()
    WORDS = auto()
    REPEATED_NUMBER = auto()
    THREE_NUMBERS = auto()
    BOX = auto()
    TWO_FILES = auto()
    NAMED_WORDS = auto()
    NAMED_NUMBERS = auto()
    ANGLES_OR_WORD = auto()
    BOUNDS = auto()


@dataclass(frozen=True)
class Option:
    """An option's group, form and help. Its `name` is that of its key, unless one is given."""

    group: str
    form: Form
    help: str
    name: str | None = None
    placeholder: str | None = None
