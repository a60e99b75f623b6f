"""How long work tells of its progress. It is silent unless a caller, such as the command line, listens."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

Advance = Callable[[float], None]
Listener = Callable[[str, float | None], AbstractContextManager[Advance]]
_LONG_SECONDS = 30


def silent(description: str, total: float | None) -> AbstractContextManager[Advance]:
    return nullcontext(lambda amount: None)


_listener: ContextVar[Listener] = ContextVar("listener", default=silent)


def task(description: str, total: float | None = None) -> AbstractContextManager[Advance]:
    """A piece of work. The context gives a function to call with each amount done."""
    return _listener.get()(description, total)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send the tasks begun within the context to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def about(work: str, seconds: float) -> str:
    """What a task's description adds if the `work` is long. The `seconds` are those of a usual machine."""
    return f" ({work}, about {max(round(seconds / 60), 1):,} min)" if seconds > _LONG_SECONDS else ""
