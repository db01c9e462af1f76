"""The progress bar: one for a call, however many loops the call runs.

`one_bar` encloses the call. Each loop in it adds its length to the bar's total when it
starts, since the number of passes is seldom known before. Loops within loops are mute.
"""

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from contextlib import ContextDecorator, contextmanager
from contextvars import ContextVar, Token
from typing import Any, Self, TypeVar

from randproj._runtime.config import setting

_T = TypeVar("_T")


@dataclasses.dataclass
class _Bar:
    display: Any = None  # made by the first loop
    taken: bool = False


_bar: ContextVar[_Bar | None] = ContextVar("randproj_bar", default=None)


class one_bar(ContextDecorator):
    """Let the loops in a block, or in a decorated function, share a bar."""

    _token: Token[_Bar | None] | None = None

    def _recreate_cm(self) -> Self:  # each call of a decorated function gets its own
        return type(self)()

    def __enter__(self) -> None:
        if setting("progress") and not _bar.get():
            self._token = _bar.set(_Bar())

    def __exit__(self, *error: object) -> None:
        if self._token and (bar := _bar.get()):
            _bar.reset(self._token)
            if bar.display is not None:
                bar.display.close()


@contextmanager
def loop(n: int) -> Iterator[Callable[[int], object]]:
    """Count `n` steps. Yields the function that is told how many of them are done."""
    bar = _bar.get()
    if bar is None or bar.taken or not setting("progress"):
        yield lambda done: None
        return
    if bar.display is None:
        from tqdm.auto import tqdm

        bar.display = tqdm(total=n, desc="randproj", delay=1.0, leave=False)
    else:
        bar.display.total += n
    display, bar.taken = bar.display, True
    before = display.total - n

    def report(done: int) -> None:
        display.update(before + done - display.n)

    try:
        yield report
        report(n)
    finally:
        bar.taken = False


def _height(item: Any) -> int:
    return item[1].shape[0]


def tracked(
    items: Iterator[_T], n: int, steps: Callable[[_T], int] = _height
) -> Iterator[_T]:
    """Count a `loop` over items. By default they are (rows, block), of `n` rows."""
    return _counted(items, n, steps) if _bar.get() else items


def _counted(items: Iterable[_T], n: int, steps: Callable[[_T], int]) -> Iterator[_T]:
    done = 0
    with loop(n) as report:
        for item in items:
            yield item
            report(done := done + steps(item))
