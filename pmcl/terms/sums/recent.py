"""A cache for the operators of the last few times."""

from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Recent(Generic[T]):
    """The last few results of one function.

    Unlike an `lru_cache` on a method, it makes no reference cycle, so large arrays are freed with
    their owner. It also forgets before it builds, which keeps the peak at `size` results.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        self._results: dict[tuple[Hashable, ...], T] = {}

    def get(self, build: Callable[..., T], *arguments: Any) -> T:
        if arguments not in self._results:
            if len(self._results) >= self._size:
                del self._results[next(iter(self._results))]
            self._results[arguments] = build(*arguments)
        return self._results[arguments]
