"""What a run may use. It travels whole, from the user's call down to the solvers."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from geoinv.runtime.checkpoints import Checkpoint
from geoinv.runtime.memory import memory_budget
from geoinv.runtime.workers import Client, Workers


@dataclass(frozen=True)
class Resources:
    """Bytes of memory, workers, whether to show progress, and a folder for finished work."""

    budget: int
    workers: Workers = field(default_factory=Workers)
    progress: bool | None = None
    checkpoints: Path | None = None

    @classmethod
    def of(
        cls,
        memory: float | str | None = None,
        progress: bool | None = None,
        client: Client | None = None,
    ) -> Self:
        """Check the arguments that users give."""
        workers = Workers(client)
        return cls(memory_budget(memory), workers, progress)

    def checkpoint(self, key: str) -> Checkpoint:
        """Return the checkpoint of a work, whose key must tell it from any other."""
        return Checkpoint(self.checkpoints / key) if self.checkpoints else Checkpoint()

    def local(self) -> Self:
        """Return the part that one process has to itself, which can be pickled."""
        return replace(self, workers=Workers(), checkpoints=None)
