"""Batches of work, run here or on the workers of a Dask cluster by the same code."""

import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from importlib import import_module
from typing import Any, TypeAlias, TypeVar

from geoinv.errors import InputError
from geoinv.runtime.threads import Item, Result, thread_map

# Dask is an extra, so its two classes that are used here cannot be named.
Client: TypeAlias = Any
_Future: TypeAlias = Any
State = TypeVar("State")

# Each worker has so many batches queued, which keeps it busy while a slower one is awaited.
_AHEAD = 2


def _itself(state: State) -> State:
    return state


class Workers:
    """This process, or a ``distributed.Client`` for as long as that is open."""

    def __init__(self, client: Client = None) -> None:
        if client is not None and not hasattr(client, "scheduler_info"):
            raise InputError(
                f"client must be a dask.distributed.Client, not {type(client).__name__}."
            )
        self._client = client

    @property
    def remote(self) -> bool:
        """Whether work leaves this process."""
        return self._client is not None and self._client.status == "running"

    def count(self) -> int:
        """Return how many batches can run at once."""
        return max(len(self._client.nthreads()), 1) if self.remote else 1

    def _submit(self, *call: object) -> _Future:
        with warnings.catch_warnings():
            # Dask advises scattering large arguments, but those would be lost with their worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(*call, pure=False)

    def map(
        self,
        work: Callable[[State, Item], Result],
        state: State,
        items: Iterable[Item],
        recipe: tuple | None = None,
    ) -> Iterator[Result]:
        """Yield ``work(state, item)`` in order, holding few results at a time.

        Workers get the state itself, or build it as ``recipe[0](*recipe[1:])``. Either way it is
        the result of a task, which the scheduler runs again if a worker is lost.
        """
        if not self.remote:
            yield from (work(state, item) for item in items)
            return
        shared = self._submit(*(recipe or (_itself, state)))
        running: deque[_Future] = deque()
        for item in items:
            running.append(self._submit(work, shared, item))
            if len(running) > _AHEAD * self.count():
                yield running.popleft().result()
        while running:
            yield running.popleft().result()

    def each(
        self,
        work: Callable[[State, Item], Result],
        state: State,
        items: Sequence[Item],
        finished: Callable[[Item, Result], None] = lambda item, result: None,
    ) -> list[Result]:
        """Return each ``work(state, item)``, each on one thread. `finished` is called here."""

        def told(item: Item, result: Result) -> Result:
            finished(item, result)
            return result

        if not self.remote:
            return thread_map(lambda item: told(item, work(state, item)), items)
        # Results are taken as they come, so that one slow item leaves no other worker idle.
        shared = self._submit(_itself, state)
        futures = [self._submit(work, shared, item) for item in items]
        places = {future.key: place for place, future in enumerate(futures)}
        results: dict[int, Result] = {}
        for future in import_module("distributed").as_completed(futures, loop=self._client.loop):
            place = places[future.key]
            results[place] = told(items[place], future.result())
            future.release()
        return [results[place] for place in range(len(items))]
