"""Batches of work, run here or on the workers of a Dask cluster by the same code."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from geoinv.errors import InputError


def _itself(value: Any) -> Any:
    return value


class Workers:
    """This process, or a ``distributed.Client``."""

    def __init__(self, client: Any = None) -> None:
        if client is not None and not hasattr(client, "scheduler_info"):
            raise InputError(
                f"client must be a dask.distributed.Client, not {type(client).__name__}."
            )
        self.client = client

    def count(self) -> int:
        """Return how many batches can run at once."""
        return 1 if self.client is None else max(len(self.client.nthreads()), 1)

    def map(
        self,
        work: Callable[..., Any],
        state: Any,
        items: Sequence[Any],
        recipe: tuple | None = None,
    ) -> Iterator[Any]:
        """Yield ``work(state, item)`` in order, holding few results at a time.

        Workers get the state itself, or build it as ``recipe[0](*recipe[1:])``. Either way it is
        the result of a task, which the scheduler runs again if a worker is lost.
        """
        if self.client is None:
            yield from (work(state, item) for item in items)
            return
        shared = self.client.submit(*(recipe or (_itself, state)), pure=False)
        running: deque[Any] = deque()
        for item in items:
            running.append(self.client.submit(work, shared, item, pure=False))
            if len(running) > self.count():
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
