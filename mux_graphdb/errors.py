"""What the library raises and warns of. Each message gives the cause and the way out."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn, TypeVar, get_args

from mux_graphdb.messages import Message, as_options, for_python, joined, parameter

Cause = TypeVar("Cause", bound=BaseException)


class _Worded(Exception):
    """It is raised with a text, which may be a `Message`. As a string it names Python's parameters."""

    @property
    def with_flags(self) -> str:
        """The message as the command line prints it."""
        text: str = self.args[0]
        return text

    def __str__(self) -> str:
        return for_python(self.with_flags)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({str(self)!r})"


class MuxError(_Worded):
    """The work could not be done. The command line exits with 1."""


class InputError(MuxError, ValueError):
    """An argument or a file is wrong, and nothing was stored. The command line exits with 2."""


@dataclass(frozen=True)
class Question:
    """Something in the input that can be read in several ways, which give different networks.

    Attributes:
        cause: what is unclear, and where.
        answers: by what each reading means, the arguments of `import_links` or `ReadOptions` that choose it.
        evidence: a few lines of the input.
    """

    cause: str
    answers: Mapping[str, Mapping[str, Any]]
    evidence: Sequence[str] = ()


class QuestionError(InputError):
    """The input leaves questions open, and nothing was stored. All of them are in `questions`."""

    @property
    def questions(self) -> tuple[Question, ...]:
        """Each but the first is what follows if those before it get their first answer."""
        return self.args

    @property
    def with_flags(self) -> str:
        """The message as the command line prints it."""
        lines = [f"The input leaves {len(self.questions)} questions open."] if len(self.questions) > 1 else []
        for question in self.questions:
            lines += [question.cause, *(f"    {line[:160]}" for line in question.evidence)]
            for number, (meaning, flags) in enumerate(question.answers.items(), 1):
                lines.append(f"  {number}. If " + meaning + ": " + as_options(flags))
        return joined("\n", lines)


class UnknownNetworkError(InputError):
    """No stored network has this name."""


class DatabaseError(MuxError):
    """Neo4j could not be started or reached, or it refused the work."""


class StateError(MuxError):
    """The network is in no state for this: it has no result yet, or a write to it was cut short."""


class MuxWarning(_Worded, UserWarning):
    """The work was done, with something that the user should know."""


class ConvergenceWarning(MuxWarning):
    """An iteration reached its limit before it settled."""


class StaleWarning(MuxWarning):
    """The network has changed since its result was computed."""


def warn(message: str, category: type[MuxWarning] = MuxWarning) -> None:
    """Warn of `message`, as a warning of this `category`."""
    warnings.warn(message, category, stacklevel=3)


def ask(cause: str, answers: Mapping[str, Mapping[str, Any]], evidence: Sequence[str] = ()) -> NoReturn:
    """Raise the `Question` with this `cause` and `evidence`. The likeliest of its `answers` comes first."""
    raise QuestionError(Question(cause, answers, tuple(evidence)))


def find_cause(error: BaseException, kind: type[Cause]) -> Cause | None:
    """The first exception of this `kind` among all that led to `error`, or None."""
    chain: list[BaseException] = [error]
    for link in chain:
        if isinstance(link, kind):
            return link
        earlier = [link.__cause__, link.__context__, *getattr(link, "exceptions", ()), *link.args]
        chain += [cause for cause in earlier if isinstance(cause, BaseException) and cause not in chain]
    return None


def check_choice(name: str, value: object, choices: Any) -> None:
    """Refuse a `value` of the flag or parameter `name` that is none of the `choices`: a `Literal` or a tuple."""
    if value not in (allowed := get_args(choices) or choices):
        raise InputError(_subject(name) + f" is {value!r}; it must be one of {', '.join(allowed)}.")


def check_range(name: str, value: float, least: float, most: float = float("inf")) -> None:
    """Refuse a `value` of the flag or parameter `name` that is no number from `least` to `most`."""
    if not hasattr(value, "__float__"):
        raise InputError(_subject(name) + f" is {value!r}; it must be a number.")
    if not least <= value <= most:
        rule = f"at least {_shown(least)}" if most == float("inf") else f"between {_shown(least)} and {_shown(most)}"
        raise InputError(_subject(name) + f" is {_shown(value)}; it must be {rule}.")


def check_layer(name: str, layers: Sequence[str]) -> None:
    """Refuse a `name` that is none of the `layers`."""
    if name not in layers:
        raise InputError(f"The network has no layer {name!r}. Its layers: {', '.join(layers[:20])}.")


def _subject(name: str) -> str:
    return Message.of(name, parameter(name)) if name.startswith("--") and not isinstance(name, Message) else name


def _shown(number: float) -> str:
    return f"{number:,}" if isinstance(number, int) else f"{number:g}"
