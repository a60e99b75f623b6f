"""Errors, warnings and notes as data, worded for the command line and for Python, and the phrases that they share."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from string import Formatter
from typing import Any, Self

_IN_READ_OPTIONS = """
    blank categories columns date decimal encoding id-scope layer-by lists missing-ends point-zero separator sheet
    time-format timezone unlabelled zero-weight
"""
_SWITCHES = """
    annotate check complete-labels connect directed exclusive force known lasting likeliest overwrite remove replace
    sparse truth write
"""

# The parameter of any other flag has its name.
_PARAMETERS = {
    **{f"--{flag}": f"ReadOptions.{flag.replace('-', '_')}" for flag in _IN_READ_OPTIONS.split()},
    **{f"--{flag}": f"{flag.replace('-', '_')}=True" for flag in _SWITCHES.split()},
    "--degrees": "known_degrees",
    "--from": "start",
    "--to": "end",
    "--header": "ReadOptions.header=True",
    "--no-truth": "truth=False",
    "--no-header": "ReadOptions.header=False",
    "--param": "parameters",
    "--rate": "rates",
    "--ratio-form": "form",
    "--target": "accuracy",
    "--undirected": "directed=False",
}

ACCEPTED_ERROR = 0.05  # among the rows that a run says can be accepted
LIKELY = 0.1  # A layer with this reliability always has its reasons shown.
SOURCE, TARGET, LAYER = "\ue000", "\ue001", "\ue002"  # These mark where names go, and stand for no character.
_LISTED = 5


class Message(str):
    """A text that names options. As a string it has the command line's flags, and `python` has their parameters.

    The `template` is filled in as by `str.format`. A field may also be an option, like `{--force}` or
    `{--conflicts skip}`, or a command that is a method too, like `{mux suggest}`. The user's text belongs among the
    `values`, which are never searched. A value that is a `Message` keeps both wordings, and so does `+`.

    >>> message = Message("{name!r} has conflicts. Try {--conflicts skip}.", name="tube")
    >>> print(message)
    'tube' has conflicts. Try --conflicts skip.
    >>> print(message.python)
    'tube' has conflicts. Try `conflicts='skip'`.
    """

    python: str

    def __new__(cls, template: str, /, **values: Any) -> Self:
        """Fill in the `template` for both readers."""
        parts: list[str] = []
        for text, field, spec, conversion in Formatter().parse(template):
            parts.append(text)
            if field is None:
                continue
            if field.startswith("--"):
                parts.append(option(*field.split(" ", 1)))
            elif field.startswith("mux "):
                parts.append(Message.of(f"`{field}`", f"`{field.removeprefix('mux ')}`"))
            elif isinstance(value := values[field], Message):
                parts.append(value)
            else:
                parts.append(format(Formatter().convert_field(value, conversion), spec or ""))
        return cls.of("".join(parts), "".join(map(for_python, parts)))

    @classmethod
    def of(cls, terminal: str, python: str) -> Self:
        """The message that has these two wordings."""
        message = str.__new__(cls, terminal)
        message.python = python
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return self.of, (str(self), self.python), vars(self)

    def __add__(self, other: str) -> Message:
        return joined("", [self, other])

    def __radd__(self, other: str) -> Message:
        return joined("", [other, self])


class Description(Message):
    """A note that only describes the input or a setting. The command line leaves it out when an import is repeated."""


class Noted:
    """A result whose notes may name options. It keeps them as the command line prints them."""

    notes_with_flags: list[str]

    @property
    def notes(self) -> list[str]:
        """The notes, which name Python's parameters."""
        return list(map(for_python, self.notes_with_flags))


def for_python(text: str) -> str:
    """A `text` as Python's users read it."""
    return text.python if isinstance(text, Message) else text


def joined(separator: str, texts: Iterable[str]) -> Message:
    """As `str.join`, for `texts` among which there may be messages."""
    texts = list(texts)
    return Message.of(separator.join(texts), separator.join(map(for_python, texts)))


def option(flag: str, value: str | None = None) -> Message:
    """A `flag`, with its `value` if it has one, and the parameter that stands for it."""
    if value is None:
        return Message.of(flag, f"`{parameter(flag)}`")
    return Message.of(f"{flag} {quoted(value)}", f"`{parameter(flag)}={value if value.isdecimal() else repr(value)}`")


def parameter(flag: str) -> str:
    """The parameter that stands for a `flag`. That of a switch comes with its value."""
    return _PARAMETERS.get(flag, flag.removeprefix("--").replace("-", "_"))


def as_options(values: Mapping[str, Any]) -> Message:
    """Parameters' `values`, as they would be typed on the command line and in Python."""
    words = []
    for name, value in values.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append("--" + ("" if value else "un" if flag == "directed" else "no-") + flag)
            continue
        value = [f"{key}={item}" for key, item in value.items()] if isinstance(value, Mapping) else value
        if isinstance(value, list | tuple):
            value = ",".join('"' + item.replace('"', '""') + '"' if "," in item else item for item in value)
        words += [f"--{flag}", quoted(str(value))]
    names = (parameter(f"--{name.replace('_', '-')}").partition("=")[0] for name in values)
    arguments = (f"`{name}={value!r}`" for name, value in zip(names, values.values(), strict=True))
    return Message.of(" ".join(words), " and ".join(arguments))


def quoted(value: str) -> str:
    """The `value` of a flag, for a shell. Double quotes serve on Windows too, so they are used where they are safe."""
    return f'"{value}"' if shlex.quote(value) != value and not re.search(r'["$`\\!]', value) else shlex.quote(value)


def leading_error(run: Mapping[str, Any]) -> tuple[float | None, str]:
    """The expected error of the user's unit, from the attributes of a `run`, and what that is a share of."""
    if run.get("expected_row_error") is not None:
        return run["expected_row_error"], "unlabelled rows"
    if run.get("unit") == "edges":
        return run.get("expected_edge_error"), "unlabelled edges"
    return run.get("expected_error"), "inferred cells"


def acceptance(share: float, reliability: float | None) -> str:
    """The sentence on the `share` of the rows that can be accepted, from a `reliability` on."""
    if reliability is None:
        return f"No rows are sure enough to be accepted with {ACCEPTED_ERROR:.0%} wrong."
    return (
        f"{percent(share)} of them can be accepted with {ACCEPTED_ERROR:.0%} wrong: "
        f"those with a reliability of {reliability:g} or more."
    )


def percent(share: float) -> str:
    """A `share` to a tenth of a percent. One that is small, but not nothing, does not read as 0."""
    return "under 0.1%" if 0 < share < 0.001 else f"{share:.1%}"


def whole_percent(share: float) -> str:
    """To the nearest percent, as the report's page has it too. Only what is certain reads as 0 or 100."""
    if 0 < share < 0.01 or 0.995 <= share < 1:
        return "under 1%" if share < 0.5 else "over 99%"
    return f"{int(100 * share + 0.5)}%"


def named(statement: str, source: str, target: str, layer: str) -> str:
    """A `statement` with these names in place of its marks."""
    names = {SOURCE: spoken(source, "node"), TARGET: spoken(target, "node"), LAYER: spoken(layer, "layer")}
    return statement.translate(str.maketrans(names))


def spoken(name: str, noun: str) -> str:
    """A `name` as it can stand in a sentence with counts: a number gets its `noun`."""
    return f"{noun} {name}" if name.isascii() and name.isdecimal() else name


def listed(names: list[str]) -> str:
    """The first few of these `names`."""
    return ", ".join(names[:_LISTED]) + (" and others" if len(names) > _LISTED else "")


def basis(directed: bool, weights: str = "unweighted", order: Sequence[str] = (), by_direction: bool = True) -> str:
    """What an analysis took a network for. It may not go `by_direction`, and may take the layers in an `order`."""
    direction = "undirected" if not directed else "directed" if by_direction else "undirected (directions are ignored)"
    shown = order if len(order) <= 6 else [*order[:3], "...", order[-1]]
    ordering = f"the order {', '.join(shown)}" if order else "no order"
    return f"Taken as {direction} and {weights}, with the layers in {ordering}."
