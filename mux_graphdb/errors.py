"""What the library raises and warns of. Each message gives the cause and the way out."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Sequence


class MuxError(Exception):
    """The work could not be done. The command line exits with 1."""


class InputError(MuxError, ValueError):
    """An argument or a file is wrong, and nothing was stored. The command line exits with 2."""


class UnknownNetworkError(InputError):
    """No stored network has this name."""


class DatabaseError(MuxError):
    """Neo4j could not be started or reached, or it refused the work."""


class StateError(MuxError):
    """The network is in no state for this: it has no result yet, or a write to it was cut short."""


class MuxWarning(UserWarning):
    """The work was done, with something that the user should know."""


class ConvergenceWarning(MuxWarning):
    """An iteration reached its limit before it settled."""


class StaleWarning(MuxWarning):
    """The network has changed since its result was computed."""


def warn(message: str, category: type[MuxWarning] = MuxWarning) -> None:
    warnings.warn(message, category, stacklevel=3)


def check_choice(parameter: str, value: object, choices: Collection[str]) -> None:
    if value not in choices:
        raise InputError(f"{parameter} is {value!r}; it must be one of {', '.join(choices)}.")


def check_range(parameter: str, value: float, least: float, most: float = float("inf")) -> None:
    if not least <= value <= most:
        rule = f"at least {_shown(least)}" if most == float("inf") else f"between {_shown(least)} and {_shown(most)}"
        raise InputError(f"{parameter} is {_shown(value)}; it must be {rule}.")


def check_layer(name: str, layers: Sequence[str]) -> None:
    if name not in layers:
        raise InputError(f"The network has no layer {name!r}. Its layers: {', '.join(layers[:20])}.")


def _shown(number: float) -> str:
    return f"{number:,}" if isinstance(number, int) else f"{number:g}"
