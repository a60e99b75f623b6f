"""The options that several commands share, and how their values are read."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Mapping
from functools import wraps
from inspect import Parameter
from typing import Annotated, Any, Literal

import typer

from mux_graphdb import limits
from mux_graphdb.cli import output
from mux_graphdb.errors import InputError
from mux_graphdb.paths import expand


def _check_picture(path: str | None) -> str | None:
    """Refuse a bad path for a picture before any work is done."""
    if path and not (path.lower().endswith((".png", ".svg", ".pdf")) and expand(path).parent.is_dir()):
        raise InputError(f"--plot is {path!r}; name a .png, .svg or .pdf file in a folder that exists.")
    return path


SHEET = "Print the sheet: answer each ?, and import it."  # the help of --csv, where it does that
_ENTRY = re.compile(r"^    (\w+): (.*(?:\n        .*)*)", re.MULTILINE)  # of an argument, in a docstring
_METAVARS = {"Sequence[str]": "A,B", "Source": "FILE", "str | os.PathLike[str]": "FILE"}
Command = Callable[..., None]
Text = str | None
Name = Annotated[str, typer.Argument(metavar="NET", help="The network's name.")]
Names = Annotated[list[str] | None, typer.Argument(metavar="NET...", help="Networks, or patterns like 'town-*'.")]
Since = Annotated[str | None, typer.Option(metavar="TIME", help="Only events, or windows, from this time on.")]
Until = Annotated[str | None, typer.Option(metavar="TIME", help="Only those before this time.")]
Plot = Annotated[str | None, typer.Option(metavar="FILE", callback=_check_picture, help="Draw it: .png, .svg or .pdf.")]
SheetFile = Annotated[str | None, typer.Option("--output", metavar="FILE", help="Write the sheet, as CSV or Excel.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Workers = Annotated[int | None, typer.Option(help="Processes on this machine. Default: all cores.")]
Tolerance = Annotated[
    float | None, typer.Option(help="Leave stored reliabilities that moved less. Default: 0.01; 0 for small networks.")
]
MaxRemoved = Annotated[
    float | None, typer.Option(metavar="SHARE", help="The most to lose of the edges, rows or labels. At first: 0.25.")
]
Seed = Annotated[int, typer.Option(min=0, help="The same input and seed give the same result.")]
Samples = Annotated[int, typer.Option(help="Networks drawn from the reconstruction.")]
Missing = Annotated[
    str | None,
    typer.Option(
        "--missing",
        metavar="SHARE",
        help="Of the true edges, that the aggregate lacks, or auto. Default: by respondents.",
    ),
]
Regime = Annotated[limits.Regime, typer.Option(help="How observations arise.")]
Model = Annotated[limits.Model, typer.Option(help="Ours, or the EM of Wu et al.")]


def printing(csv: str | None = "Print CSV.") -> Callable[[Command], Command]:
    """Give a command --json and, if there is a help text for it, --csv. They set `output.form` while it runs."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def run(as_json: bool = False, as_csv: bool = False, **options: Any) -> None:
            if as_json and as_csv:
                raise InputError("Choose one of --json and --csv.")
            with output.printed_as("json" if as_json else "csv" if as_csv else output.form):
                command(**options)

        flags = {"as_json": (Annotated[bool, typer.Option("--json", help="Print JSON.")], False)}
        if csv is not None:
            flags["as_csv"] = (Annotated[bool, typer.Option("--csv", help=csv)], False)
        return _with_flags(run, flags)

    return decorate


def flags_of(*sources: Callable[..., Any], helps: Mapping[str, str]) -> Callable[[Command], Command]:
    """Give a command a flag for each keyword argument of these functions or classes of the library.

    A flag's help is its entry in the docstring, unless it is among the `helps`. A list of names is written A,B.
    """
    found: dict[str, tuple[Parameter, str]] = {}
    for source in sources:
        entries = dict(_ENTRY.findall(inspect.getdoc(source) or "")) | dict(helps)
        for name, parameter in inspect.signature(source).parameters.items():
            if parameter.kind is Parameter.KEYWORD_ONLY and name != "options":
                found[name] = parameter, " ".join(entries.get(name, "").split())
    lists = [name for name, (parameter, _) in found.items() if parameter.annotation == "Sequence[str]"]

    def decorate(command: Command) -> Command:
        @wraps(command)
        def run(**options: Any) -> None:
            command(**options | {name: split(options[name]) for name in lists})

        return _with_flags(run, {name: _flag(parameter, text) for name, (parameter, text) in found.items()})

    return decorate


def _flag(parameter: Parameter, text: str) -> tuple[Any, Any]:
    """The annotation and the default that make a flag of a library's `parameter`, whose docstring says `text`."""
    flag, kind = parameter.name.replace("_", "-"), parameter.annotation.removesuffix(" | None")
    text = text[:1].upper() + text[1:]
    if kind == "bool":
        opposite = "" if parameter.default is False else "/--undirected" if flag == "directed" else f"/--no-{flag}"
        return Annotated[bool | None, typer.Option(f"--{flag}{opposite}", help=text)], parameter.default
    if kind in _METAVARS:
        return Annotated[Text, typer.Option(metavar=_METAVARS[kind], help=text)], None
    value_type = {"str": str, "int": int, "float": float}.get(kind) or getattr(limits, kind)
    return Annotated[value_type | None, typer.Option(help=text)], None


def _with_flags(command: Command, flags: Mapping[str, tuple[Any, Any]]) -> Command:
    """Add `flags`, each an annotation and a default, to the signature from which Typer reads those of `command`."""
    parameters = inspect.signature(command, eval_str=True).parameters.values()
    own = [parameter for parameter in parameters if parameter.kind is not Parameter.VAR_KEYWORD]
    for name, (annotation, default) in flags.items():
        own.append(Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation))
    vars(command)["__signature__"] = inspect.Signature(own)
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in own}
    return command


def split(names: str | None) -> list[str]:
    """A flag's list. A name that holds a comma goes in double quotes."""
    import csv

    return [name.strip() for name in next(csv.reader([names or ""], skipinitialspace=True), []) if name.strip()]


def missing_share(given: str | None) -> float | Literal["auto"] | None:
    """The value of --missing."""
    if given is None or given == "auto":
        return None if given is None else "auto"
    try:
        return float(given.removesuffix("%")) / (100 if given.endswith("%") else 1)
    except ValueError:
        raise InputError(f"--missing is {given!r}; give a share like 0.2, or auto.") from None


def per_layer(flag: str, given: list[str]) -> list[float] | dict[str, float]:
    """Numbers in the order of the layers, or by their names."""
    parts = [part.rpartition("=") for text in given for part in split(text)]
    try:
        numbers = [float(number) for _, _, number in parts]
    except ValueError:
        raise InputError(f"{flag} takes numbers, like 0.25, or 0.1,0.4, or tube=0.1,bus=0.4.") from None
    named = dict(zip((layer for layer, _, _ in parts), numbers, strict=True))
    return named if any(named) else numbers
