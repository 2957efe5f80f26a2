"""How vfcortex refuses bad input, and how it warns."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from os import PathLike
from typing import Any


class InputError(ValueError):
    """Input that cannot be used.

    Parameters
    ----------
    source
        The file at fault or, failing that, the option or table.
    cause
        What is wrong with it.
    remedy
        What the user can do.
    """

    def __init__(self, source: str | PathLike[str], cause: str, remedy: str) -> None:
        self.source, self.cause, self.remedy = str(source), cause, remedy
        super().__init__(f"{source}: {cause.rstrip('.')}. {remedy.rstrip('.')}.")

    def __reduce__(self) -> tuple[Any, ...]:
        # Errors cross from worker processes.
        return InputError, (self.source, self.cause, self.remedy)


class VfcortexWarning(UserWarning):
    """Something that the user should know, which does not stop the work."""


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn(message: str) -> None:
    """Warn the user. The command line prints this as one plain line."""
    if (collected := _collected.get()) is None:
        warnings.warn(message, VfcortexWarning, stacklevel=3)
    elif message not in collected:
        collected.append(message)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Yield a list that takes this thread's distinct warnings, in place of showing them.

    `warnings.catch_warnings` cannot do this: its state is shared by all of a process's threads.
    """
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def counted(count: int, noun: str) -> str:
    """Such as "1 visit" or "2 visits"."""
    return f"{count} {noun}{'s' * int(count != 1)}"


def listed(items: Sequence[object], most: int = 6) -> str:
    """Join items for a message, cutting a long list short."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(str(item) for item in items[:most]) + more
