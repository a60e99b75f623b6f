"""The summary of a fit: which model was used, and the errors that it expects."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import Any

from mux_graphdb.messages import leading_error
from mux_graphdb.network.notes import Note

FLOOR = 0.01  # cells below this reliability get no relationship, and under AND are not listed
_EXPECTED = [f"expected_{of}error{end}" for of in ("", "edge_") for end in ("", "_low", "_high")]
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
