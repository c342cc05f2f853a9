"""Work on many items as arrays, without letting one that is damaged spoil the others."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_AT_ONCE = 64  # more would gain nothing, and their arrays would leave the processor's cache


def alike(items: Iterable[Item], kind: Callable[[Item], Hashable]) -> Iterator[list[Item]]:
    """Every item, in batches of one `kind`."""
    found = defaultdict(list)
    for item in items:
        found[kind(item)].append(item)
    for own in found.values():
        yield from (own[first : first + _MOST_AT_ONCE] for first in range(0, len(own), _MOST_AT_ONCE))


def in_batches(
    step: Callable[[list[Item]], Iterable[Result]],
    items: Sequence[Item],
    kind: Callable[[Item], Hashable] = type,
) -> list[Result | Exception]:
    """What `step` gives for each item, or the error that it raises for that item alone."""
    results: dict[int, Result | Exception] = {}
    for places in alike(range(len(items)), lambda place: kind(items[place])):
        results.update(zip(places, _by_halves(step, [items[place] for place in places]), strict=True))
    return [results[place] for place in range(len(items))]


def _by_halves(step: Callable[[list[Item]], Iterable[Result]], items: list[Item]) -> list[Result | Exception]:
    try:
        return list(step(items))
    except Exception as error:
        if not (half := len(items) // 2):
            return [error]
        return _by_halves(step, items[:half]) + _by_halves(step, items[half:])
