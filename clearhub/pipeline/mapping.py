"""Running one function on every tile, here or on workers."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from clearhub import progress
from clearhub.executors import Executor
from clearhub.tiles import Tile


def map_tiles(
    executor: Executor,
    function: Callable[..., Any],
    calls: Iterable[tuple[Tile, tuple[Any, ...]]],
    count: int,
) -> Iterator[tuple[Tile, Any]]:
    """Yield the results in the tiles' own order, so that sums do not depend on the workers."""
    numbered = (((number, tile), arguments) for number, (tile, arguments) in enumerate(calls))
    waiting, following = {}, 0
    for (number, tile), result in executor.map(function, numbered):
        if isinstance(result, Exception):
            raise result
        waiting[number] = tile, result
        while following in waiting:
            yield waiting.pop(following)
            following += 1
            if count > 1:
                progress.report(block=f"{following} of {count} blocks")
