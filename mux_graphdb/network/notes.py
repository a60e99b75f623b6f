"""The notes of a run. Each is of a kind that has one sentence, and is stored as that kind with its values."""

from __future__ import annotations

from typing import Any, Self

from mux_graphdb.messages import Message, listed, spoken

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
    "too many rows": "The parallel rows are too many to be judged one by one, so each gets a guess from its pair. "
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
