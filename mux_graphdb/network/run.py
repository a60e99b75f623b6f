"""The summary of a fit: which model was used, the errors that it expects, and its notes.

Each note is of a kind that has one sentence, and is stored as that kind with its values.
"""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import Any, Self

from mux_graphdb.messages import Message, leading_error, listed, spoken

_ORIGIN = "How this list of links arose matters to the result, and the labels leave it open. "
_LACKING = "about {edges:,} edges (from {low:,} to {high:,})"
_LEFT_OUT = " Degrees, intervals and expected errors leave those out; {--missing auto} allows for them."
_UNASKED = (
    "Edges are on record only where someone was asked. If the other nodes are like those, "
    f"{_LACKING} are missing, which is {{share:.0%}} of all."
)
_HELD = (
    " Degrees and samples hold those too, and the expected errors are of the edges on record. "
    "{--missing 0} takes the aggregate as complete."
)
_SENTENCES = {
    "words": "{words}",  # An earlier release stored only the sentence.
    "missing by respondents": "The aggregate lacks {share:.0%} of the edges that the respondents named, so "
    f"{_LACKING} are missing elsewhere.{_HELD}",
    "missing by answers": _UNASKED + _HELD,
    "lacking by labels": "The aggregate lacks {share:.0%} of the labelled edges. If the labels were gathered without "
    f"regard to it, {_LACKING} are still missing.{_LEFT_OUT}",
    "lacking by answers": _UNASKED + _LEFT_OUT,
    "on record": "Every cell of the edges on record is known, and the expected error of 0 is of those alone. If the "
    "aggregate may lack edges, give their share with {--missing}, or name who was asked with {--respondents}.",
    "missing": f"Degrees and samples hold {_LACKING} that are not on record, and take them to be like those that are. "
    "The expected errors are of the edges on record.",
    "unplaced": f"The aggregate seems to lack {_LACKING}, but nothing shows between which nodes they could be. "
    "Degrees and intervals leave them out.",
    "other share": f"The data speak against the share given with {{--missing}}: they suggest {{share:.0%}}, and "
    f"{_LACKING}. {{--missing auto}} goes by them.",
    "no labels": "With no observations the layers cannot be told apart by name: swapping their names fits just as "
    "well, so there is no expected error to give. Label a few edges; {mux suggest} says which.",
    "independent layers": "Under AND the model takes layers to be independent, and expected_error is its own, hopeful, "
    "figure. Layers that overlap more than by chance come out too dense, unless surveys or known degrees hold them.",
    "overconfident": "This model's reliabilities are too sure of themselves. "
    "For ones to filter on, use {--model auto}.",
    "thin": "The evidence is too thin to be sure of beating a guess from the layers' frequencies. "
    "More observations would help; {mux suggest} says which.",
    "few": "Only {edges} edges are observed, so this rests mostly on how networks usually behave.",
    "chosen": "The observed edges look harder than the rest, as suggested ones are. The result allows for that, but "
    "cross-validation on such edges finds far too many errors.",
    "clustered": "The labels lie together, as those of some respondents or of one region do. Far from them the result "
    "is less sure, and rests on their being typical. A few labels elsewhere would help; {mux suggest} says which.",
    "wrong labels": "About {share:.0%} of the labelled edges seem to have a wrong label, or to be unlike all around "
    "them. They keep their labels, but count for less as evidence on the others; {mux suspects} lists them.",
    "respondents": _ORIGIN + "They gather at some nodes. If those named all their links, say so with {--respondents}.",
    "complete labels": _ORIGIN + "If a labelled edge is in no other layer, say so with {--complete-labels}.",
    "coverage": _ORIGIN + "If you know what share of each layer's links has a label, give it with {--coverage}.",
    "sizes": "The layers' sizes are uncertain. Checking {edges:,} edges, chosen at random, in every layer would settle "
    "them; {mux audit} draws them.",
    "whole layer": "The layer {layer!r} is labelled on the whole aggregate, or nearly, so it explains every edge and "
    "expected_error means little. If it only stands for an edge, leave those rows' layer blank.",
    "unseen layers": "No link is observed in {layers}: little can be said there.",
    "rare layers": "Under {links} links are labelled in {layers}. Their sizes may be several times what is expected, "
    "or far less, and an edge that is put there is little more than a guess. Label more of their links.",
    "unrecorded": "About {edges:,} edges join types of node on which next to no label is found, so they were put into "
    "{layers}, where there is none either. If nobody looked at such edges, that is wrong: check a few, or declare the "
    "types that each layer joins with {--allowed}.",
    "exclusive": "None of the {edges:,} labelled edges is in two layers. If no edge can be, say so with {--exclusive}.",
    "symmetric": "The labelled links of {layers} go both ways. If they must, say so with {--symmetric}.",
    "unlike rows": "The labelled rows have other values than the rest, so some kinds of row are labelled more often "
    "than others. Those may be predicted too often, and more rows be wrong than is expected. Label some at random.",
    "too many rows": "The parallel rows are too many to be classified one by one, so each gets a guess from its pair. "
    "Fit a part of the network.",
    "elsewhere": "Some edges may belong only to layers that were left out, so their reliabilities can add up to less "
    "than 1.",
    # These are said of a cross-validation.
    "scores of labels": "These scores are of labelled edges, and hold for the others only as far as those are alike. "
    "{mux audit} measures the others, on edges drawn at random.",
    "no absences": "No absence is on record, so hidden labels can show only whether their links are found again. They "
    "cannot test accuracy, precision or calibration, which are left blank. An edge counts as wrong if its likeliest "
    "layer is none of its labels, though that may be a link too.",
    "checked cells": "Only the cells that were checked are scored. A listed link says nothing of the absences.",
    "hidden together": "The labels lie together, so whole {unit} were hidden. "
    "Edges far from all labels may fare worse.",
    "hidden groups": "Some groups have no labels, so whole groups were hidden, and the scores stand for such groups.",
    "fewer labels": "Each fit saw fewer observations than the result did, so the result is likely a little better.",
}
FLOOR = 0.01  # cells below this reliability get no relationship, and under AND are not listed
_EXPECTED = [f"expected_{of}error{end}" for of in ("", "edge_") for end in ("", "_low", "_high")]


class Note(Message):
    """Something to keep in mind about a result: the sentence of its `kind`, with these `values`."""

    kind: str
    values: dict[str, Any]

    def __new__(cls, kind: str, **values: Any) -> Self:
        """Word the note. A value that is a list holds names of layers."""
        worded = dict(values)
        if "layers" in values:
            worded["layers"] = listed([spoken(name, "layer") for name in values["layers"]])
        note = super().__new__(cls, _SENTENCES[kind], **worded)
        note.kind, note.values = kind, values
        return note

    @classmethod
    def stored(cls, data: dict[str, Any], words: str) -> Self:
        """The note that was stored as this `data`. If its kind has no sentence any more, it keeps its `words`."""
        return cls(**data) if data["kind"] in _SENTENCES else cls("words", words=words)

    @property
    def data(self) -> dict[str, Any]:
        """Its kind and values, as they are stored."""
        return {"kind": self.kind, **self.values}


_EXPECTED += ["expected_row_error", "guess_error"]


@dataclass(frozen=True, kw_only=True, repr=False)
class Run:
    """What was fitted, why, and how good it expects to be. It is stored as a `MuxRun`.

    If nothing tells the layers apart by name, no expected error holds, and all of them are None.

    Attributes:
        model: "structured", "configuration", "frequency" if nothing was observed, or "exact" if nothing was left open.
        seed: of the fit.
        reason: why that model was used, and on what evidence.
        regime: the way that most observations seem to have arisen, or "none".
        unit: what the leading expected error counts. It is "rows" where each is of one kind, "edges" where
            nearly all are in one layer, and else "cells".
        expected_edge_error: the share of the edges with no known link whose likeliest layer is expected to be no
            link.
        expected_edge_error_low: the lower end of its likely range.
        expected_edge_error_high: the upper end.
        expected_row_error: the share of the unlabelled rows that is expected not to be in its likeliest layer. None
            unless the unit is "rows".
        expected_error: the share of the unobserved cells that is expected to be wrong.
        expected_error_low: the lower end of its likely range.
        expected_error_high: the upper end.
        guess_error: what a guess from the layers' frequencies is expected to have wrong.
        structure: the structured model's probability that it has fewer cells wrong than that guess.
        chosen: the observations look chosen for their difficulty.
        clustered: they lie together, as those of some respondents or of one region do.
        wrong_labels: the share of the labelled edges that is expected to have a wrong label.
        recorded_layers: the layers of which only links are on record, where the rate of that is known or can be told.
        recording_rates: for each of them, the share of its links that is.
        recording_rates_low: the lower end of each share's likely range.
        recording_rates_high: the upper end.
        edges_to_settle: how many edges to check fully, if a small layer cannot be told from a rarely recorded one.
        share_sd: the posterior standard deviation of each layer's share of the edges.
        group: the node attribute that divides the network into groups, if one was given.
        missing: the share of the true edges that the aggregate was taken to lack, as given or as respondents show.
        missing_edges: how many edges the degrees and the samples hold beyond those on record.
        missing_edges_sd: the standard deviation of that number.
        quick: nothing was fitted. The stored model predicted what had changed, and the figures are those of its fit.
        updated: so little had changed that the stored model predicted all edges, within the tolerance of a new fit.
            The figures are those of its fit.
        new_labels: on how many edges, or parallel rows, the former model was scored: those labelled since its result.
        new_label_error: the share of them that is not in what was its likeliest layer.
        expected_new_label_error: the share that it expected.
        drifted: it did worse there than chance explains.
        iterations: how many the fit took.
        converged: whether it settled before its limit.
        log_likelihood: the EM's, of the aggregate and the observations. None for other models, and under AND.
        rules: the strongest that were learned between layers. Each has a `layer`, its condition `when`, and how
            many labelled `edges` it applies to, of which so many are `links` there.
        notes: what to keep in mind, worded for the command line. Each has a `kind`, and the `values` that it names.
    """

    model: str
    seed: int
    reason: str
    regime: str
    unit: str = "cells"
    expected_edge_error: float | None = 0.0
    expected_edge_error_low: float | None = 0.0
    expected_edge_error_high: float | None = 0.0
    expected_row_error: float | None = None
    expected_error: float | None = 0.0
    expected_error_low: float | None = 0.0
    expected_error_high: float | None = 0.0
    guess_error: float | None = 0.0
    structure: float = 0.0
    chosen: bool = False
    clustered: bool = False
    wrong_labels: float = 0.0
    recorded_layers: list[str] = field(default_factory=list)
    recording_rates: list[float] = field(default_factory=list)
    recording_rates_low: list[float] = field(default_factory=list)
    recording_rates_high: list[float] = field(default_factory=list)
    edges_to_settle: int = 0
    share_sd: list[float] = field(default_factory=list)
    group: str | None = None
    missing: float | None = None
    missing_edges: float = 0.0
    missing_edges_sd: float = 0.0
    quick: bool = False
    updated: bool = False
    new_labels: int = 0
    new_label_error: float | None = None
    expected_new_label_error: float | None = None
    drifted: bool = False
    iterations: int = 0
    converged: bool = True
    log_likelihood: float | None = None
    rules: list[dict[str, Any]] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)

    def __post_init__(self) -> None:
        if any(note.kind == "no labels" for note in self.notes):
            vars(self).update(dict.fromkeys(_EXPECTED))

    def __repr__(self) -> str:
        return f"<Run: {self.model} model, {self.iterations} iterations, {self.error_in_words}>"

    def as_dict(self) -> dict[str, Any]:
        """Give its attributes as they are stored and printed.

        Returns:
            Each by its name. `notes` are plain sentences there, and `remarks` has their kinds and values.
        """
        return asdict(self) | {"notes": list(map(str, self.notes)), "remarks": [note.data for note in self.notes]}

    @property
    def error_in_words(self) -> str:
        """The expected error of its `unit`, as a phrase."""
        error = self.expected_unit_error
        return "no expected error" if error is None else f"expected error {error:.1%} of the {self.unit}"

    @property
    def expected_unit_error(self) -> float | None:
        """The expected error of its `unit`."""
        return leading_error(vars(self))[0]
