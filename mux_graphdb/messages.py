"""How messages are worded for the command line and for Python.

Every error, warning and note is written once, with the command line's flags. `for_python` puts a parameter in place of
each. What a run remarks on is stored as data: a `kind`, and the values that its sentence needs.
"""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

# Each of these flags has a parameter of the same name: of a function, or of `ReadOptions`.
_ALIKE = """
    aggregation allowed amount around attributes budget changed-rows component conflicts cosine costs count coverage
    cycles cypher edge-attributes em-tolerance exponent fewest folds format fraction group heterogeneity hops
    interchange keep keep-last kind layer-columns layers max-error max-iterations max-removed mean-degree measure
    missing model nodes on overlap per points prefix prior-strength ratio recovery regime rejects removal repeats
    resolution respondents restarts row row-id runs samples scheduler seed share since span steps switch symmetric
    threshold tolerance top unit until uri walkers what window workers
"""
_OF_READING = """
    blank categories columns date decimal encoding id-scope layer-by lists missing-ends point-zero separator sheet
    time-format timezone unlabelled zero-weight
"""
_SWITCHES = """
    annotate check complete-labels connect directed exclusive force known lasting likeliest overwrite remove replace
    sparse truth write
"""

PARAMETERS = {
    **{f"--{flag}": flag.replace("-", "_") for flag in _ALIKE.split()},
    **{f"--{flag}": f"ReadOptions.{flag.replace('-', '_')}" for flag in _OF_READING.split()},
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

# The word after a flag is its value if it is a choice, or holds a digit, "=", "%" or a comma within it.
# So is the name of a column that advice gives, in double quotes if the shell needs them.
_CHOICES = """
    absent add any auto cells correct degrees dmy drop edges ends excel file jsonl keep label link matrix nodes none
    respondents s skip sum surveyed truth type vote
"""
_VALUE = rf"""
    "[^"\n]*" | (?:{"|".join(_CHOICES.split())})(?!\w) | (?=\S*(?:[0-9=%]|,\S))\S*(?:\.\.\.|[^\s.,;)])
    | (?<=use\ --id-scope\ )\S*[^\s.,;]
"""
_PART = re.compile(
    rf"""
    (?<!\w)(?:'.*?'|".*?")(?!\w)      # The user's own text is quoted, and stays as it is.
    | `[^`\n]*` | Run:\ mux\ .*      # So does a whole command.
    | (?<![^\s(])(?P<flag>--[a-z-]+)(?![\w=/]|\.\w)(?P<rest>\ (?P<value>{_VALUE}))?
    """,
    re.VERBOSE,
)
Remark = dict[str, Any]
ACCEPTED_ERROR = 0.05  # among the rows that a run says can be accepted
LIKELY = 0.1  # A layer with this reliability always has its reasons shown.
SOURCE, TARGET, LAYER = "\ue000", "\ue001", "\ue002"  # These mark where names go, and stand for no character.

_ORIGIN = "How this list of links arose matters to the result, and the labels leave it in doubt. "
_LACKING = "about {edges:,} edges (from {low:,} to {high:,})"
_LEFT_OUT = " Degrees, intervals and expected errors leave those out; --missing auto allows for them."
_UNASKED = (
    "Edges are on record only where someone was asked. If the other nodes are like those, "
    f"{_LACKING} are missing, which is {{share:.0%}} of all."
)
_HELD = (
    " Degrees and samples hold those too, and the expected errors are of the edges on record. "
    "--missing 0 takes the aggregate as complete."
)
_SENTENCES = {
    "words": "{words}",
    "missing by respondents": "The aggregate lacks {share:.0%} of the edges that the respondents named, so "
    f"{_LACKING} are missing elsewhere.{_HELD}",
    "missing by answers": _UNASKED + _HELD,
    "lacking by labels": "The aggregate lacks {share:.0%} of the labelled edges. If the labels were gathered without "
    f"regard to it, {_LACKING} are still missing.{_LEFT_OUT}",
    "lacking by answers": _UNASKED + _LEFT_OUT,
    "on record": "Every cell of the edges on record is known, and the expected error of 0 is of those alone. If the "
    "aggregate may lack edges, give their share with --missing, or name who was asked with --respondents.",
    "missing": f"Degrees and samples hold {_LACKING} that are not on record, and take them to be like those that are. "
    "The expected errors are of the edges on record.",
    "unplaced": f"The aggregate seems to lack {_LACKING}, but nothing shows between which nodes they could be. "
    "Degrees and intervals leave them out.",
    "other share": f"The data speak against the share given with --missing: they suggest {{share:.0%}}, and "
    f"{_LACKING}. --missing auto goes by them.",
    "no labels": "With no observations the layers cannot be told apart by name: swapping their names fits just as "
    "well, so there is no expected error to give. Label a few edges; `mux suggest` says which.",
    "independent layers": "Under AND the model takes layers to be independent, and expected_error is its own, hopeful, "
    "figure. Layers that overlap more than by chance come out too dense, unless surveys or known degrees hold them.",
    "overconfident": "This model's reliabilities are too sure of themselves. For ones to filter on, use --model auto.",
    "thin": "The evidence is too thin to be sure of beating a guess from the layers' frequencies. "
    "More observations would help; `mux suggest` says which.",
    "few": "Only {edges} edges are observed, so this rests mostly on how networks usually behave.",
    "chosen": "The observed edges look harder than the rest, as suggested ones are. The result allows for that, but "
    "cross-validation on such edges finds far too many errors.",
    "clustered": "The labels lie together, as those of some respondents or of one region do. Far from them the result "
    "is less sure, and rests on their being typical. A few labels elsewhere would help; `mux suggest` says which.",
    "wrong labels": "About {share:.0%} of the labelled edges seem to have a wrong label, or to be unlike all around "
    "them. They keep their labels, but count for less as evidence on the others; `mux suspects` lists them.",
    "respondents": _ORIGIN + "They gather at some nodes. If those named all their links, say so with --respondents.",
    "complete labels": _ORIGIN + "If a labelled edge is in no other layer, say so with --complete-labels.",
    "coverage": _ORIGIN + "If you know what share of each layer's links has a label, give it with --coverage.",
    "sizes": "The layers' sizes are in doubt. Checking {edges:,} edges, chosen at random, in every layer would settle "
    "them; `mux audit` draws them.",
    "whole layer": "The layer {layer!r} is labelled on the whole aggregate, or nearly, so it explains every edge and "
    "expected_error means little. If it only stands for an edge, leave those rows' layer blank.",
    "unseen layers": "No link is observed in {layers}: little can be said there.",
    "rare layers": "Under {links} links are labelled in {layers}. Their sizes may be several times what is expected, "
    "or far less, and an edge that is put there is little more than a guess. Label more of their links.",
    "unrecorded": "About {edges:,} edges join types of node on which next to no label is found, so they were put into "
    "{layers}, where there is none either. If nobody looked at such edges, that is wrong: check a few, or declare the "
    "types that each layer joins with --allowed.",
    "exclusive": "None of the {edges:,} labelled edges is in two layers. If no edge can be, say so with --exclusive.",
    "symmetric": "The labelled links of {layers} go both ways. If they must, say so with --symmetric.",
    "unlike rows": "The labelled rows have other values than the rest, so some kinds of row are labelled more often "
    "than others. Those may be predicted too often, and more rows be wrong than is expected. Label some at random.",
    "too many rows": "The parallel rows are too many to be judged one by one, so each gets a guess from its pair. "
    "Fit a part of the network.",
    "elsewhere": "Some edges may belong only to layers that were left out, so their reliabilities can add up to less "
    "than 1.",
    # These are said of a cross-validation.
    "scores of labels": "These scores are of labelled edges, and hold for the others only as far as those are alike. "
    "`mux audit` measures the others, on edges drawn at random.",
    "no absences": "No absence is on record, so hidden labels can show only whether their links are found again. They "
    "cannot test accuracy, precision or calibration, which are left blank. An edge counts as wrong if its likeliest "
    "layer is none of its labels, though that may be a link too.",
    "checked cells": "Only the cells that were checked are scored. A listed link says nothing of the absences.",
    "hidden together": "The labels lie together, so whole {unit} were hidden. "
    "Edges far from all labels may fare worse.",
    "hidden groups": "Some groups have no labels, so whole groups were hidden, and the scores stand for such groups.",
    "fewer labels": "Each fit saw fewer observations than the result did, so the result is likely a little better.",
}
_LISTED = 5


def for_python(message: str) -> str:
    """`message` with a parameter in place of each flag, such as `zero_weight='link'` for `--zero-weight link`."""

    def spelled(part: re.Match[str]) -> str:
        if part["flag"] not in PARAMETERS:
            return part[0]
        parameter, value = PARAMETERS[part["flag"]], part["value"]
        if "=" in parameter or value is None:
            is_subject = part.start() == 0 and "=" not in parameter
            return (parameter if is_subject else f"`{parameter}`") + (part["rest"] or "")
        value = value.strip('"')
        return f"`{parameter}={value if value.isdecimal() else repr(value)}`"

    return _PART.sub(spelled, message)


def as_flags(values: Mapping[str, Any]) -> str:
    """Parameters' `values` as they would be typed on the command line."""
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
    return " ".join(words)


def as_parameters(values: Mapping[str, Any]) -> str:
    """Parameters' `values` as they would be written in Python."""
    names = (PARAMETERS[f"--{name.replace('_', '-')}"].partition("=")[0] for name in values)
    return " and ".join(f"`{name}={value!r}`" for name, value in zip(names, values.values(), strict=True))


def quoted(value: str) -> str:
    """The `value` of a flag, for a shell. Double quotes serve on Windows too, so they are used where they are safe."""
    return f'"{value}"' if shlex.quote(value) != value and not re.search(r'["$`\\!]', value) else shlex.quote(value)


def worded(remarks: Iterable[Mapping[str, Any]], reader: Literal["terminal", "python"]) -> list[str]:
    """A sentence for each of the `remarks`, with the flags or the parameters that this `reader` knows."""
    found = []
    for remark in remarks:
        values = {name: _layers(value) if isinstance(value, list) else value for name, value in remark.items()}
        sentence = _SENTENCES[remark["kind"]]
        if remark["kind"] == "words":  # An earlier release stored only the sentence.
            sentence = remark["words"].replace("{", "{{").replace("}", "}}")
        if reader == "python":  # The commands that remarks name are methods of a result too.
            sentence = for_python(sentence).replace("`mux ", "`")
        found.append(sentence.format(**values))
    return found


def _layers(names: list[str]) -> str:
    return listed([spoken(name, "layer") for name in names])


def still_worded(remarks: Iterable[Remark], notes: Iterable[str]) -> list[Remark]:
    """Stored `remarks`. One of a kind that has no sentence any more keeps the words of its note."""
    pairs = zip(remarks, notes, strict=False)
    return [remark if remark["kind"] in _SENTENCES else {"kind": "words", "words": note} for remark, note in pairs]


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
