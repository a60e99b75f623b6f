"""The keys of the dictionaries that are returned. Each is also what its command prints with `--json`."""

from __future__ import annotations

from typing import Any, TypedDict

from mux_graphdb.choices import Aggregation, Regime, Status


class NetworkInfo(TypedDict):
    """What `Database.show` gives.

    Attributes:
        name: the network's.
        status: `new` before a reconstruction, `stale` after a change, `incomplete` after a write that was cut short.
        nodes: how many there are.
        edges: how many the aggregate has.
        observations: the cells that are known.
        answers: those of them that a person has decided.
        truth_links: the links of the truth, if there is one.
        surveyed: the pairs of a node and a layer that were surveyed.
        respondents: the nodes that named all their links, in some layer or in all.
        layers: their names, in order.
        aggregation: how layers make edges.
        directed: whether edges have a direction.
        aggregate_weights: whether edges weigh what their true links do.
        window: the length of a layer in time, if layers are time windows.
        timezone: that of the windows.
        interchange: the metres within which stops are one node.
        allowed: rows of a layer and the types of source and target that it can join.
        symmetric: the layers whose links go both ways.
        exclusive: whether every edge is in exactly one layer.
        sparse: whether results are stored without their values below 0.01.
        known: whether every link is on record.
        layer_by: what makes a layer, if an import has said so.
        corrections: how many lasting rows and answers on rows overrule later rows.
        attributes: the names of the nodes' attributes.
        edge_attributes: those of the edges'.
        queries: the Cypher that `Database.sync` runs.
        settings: those that are remembered and not as at first, by the names of their parameters.
        last_sync: when that last succeeded, in ISO 8601.
        last_error: why a later sync or snapshot failed, or that it was cut short. None after a success.
        max_removed: the limit that it remembers, if any.
        max_error: likewise.
        prefix: of the properties that it annotates with.
        revision: it rises with each change of the inputs.
        schema_version: of the stored form.
        unfinished: the commands that were cut short.
        materialized: the relationship types of the layers.
        run: the properties of the latest `MuxRun`, if its result is whole.
    """

    name: str
    status: Status
    nodes: int
    edges: int
    observations: int
    answers: int
    truth_links: int
    surveyed: int
    respondents: int
    layers: list[str]
    aggregation: Aggregation
    directed: bool
    aggregate_weights: bool
    window: str | None
    timezone: str | None
    interchange: float | None
    allowed: list[list[str]]
    symmetric: list[str]
    exclusive: bool
    sparse: bool
    known: bool
    layer_by: str | None
    corrections: int
    attributes: list[str]
    edge_attributes: list[str]
    queries: list[str]
    settings: dict[str, Any]
    last_sync: str | None
    last_error: str | None
    max_removed: float | None
    max_error: float | None
    prefix: str
    revision: int
    schema_version: int
    unfinished: list[str]
    materialized: list[str]
    run: dict[str, Any] | None


class ObservationSummary(TypedDict):
    """What `Database.observe` gives.

    Attributes:
        network: its name.
        regime: how the observations were drawn.
        observations: the cells that were revealed.
        present: those of them that are links.
        cells: all cells, revealed or not.
        by_layer: the revealed cells of each layer.
    """

    network: str
    regime: Regime
    observations: int
    present: int
    cells: int
    by_layer: dict[str, int]


class GenerationSummary(TypedDict):
    """What `Database.generate` gives: the values that were achieved, which differ a little from those asked for.

    Attributes:
        network: its name.
        nodes: how many there are.
        edges: how many the aggregate has.
        layers: their names.
        mean_degree: of the first layer.
        ratio: of the mean degrees of the first two layers.
        overlap: the Jaccard index of their links.
        cosine: of their degree sequences.
        heterogeneity: the ratio of their degrees' variances.
        pairs: those four for the first layer and each further one.
    """

    network: str
    nodes: int
    edges: int
    layers: list[str]
    mean_degree: float
    ratio: float
    overlap: float
    cosine: float
    heterogeneity: float | None
    pairs: list[dict[str, Any]]


class RunSummary(TypedDict):
    """What `Result.summary` gives: the attributes of `Run`, and these.

    Attributes:
        nodes: how many there are.
        edges: how many the aggregate has.
        layers: their names.
        observed_cells: the cells that were known.
        unobserved_cells: the cells that were inferred.
        changed_side: the links that appeared or ended since the former result, if there was one.
        appeared: those of them that appeared.
        expected_unit_error: the expected error of the run's `unit`.
        accepted_share: the share of the unlabelled rows that can be accepted with 5% of them wrong. None unless the
            unit is "rows".
        accepted_reliability: the least that those rows have.
    """

    model: str
    seed: int
    reason: str
    regime: str
    unit: str
    expected_edge_error: float | None
    expected_edge_error_low: float | None
    expected_edge_error_high: float | None
    expected_row_error: float | None
    expected_error: float | None
    expected_error_low: float | None
    expected_error_high: float | None
    guess_error: float | None
    structure: float
    chosen: bool
    clustered: bool
    wrong_labels: float
    recorded_layers: list[str]
    recording_rates: list[float]
    recording_rates_low: list[float]
    recording_rates_high: list[float]
    edges_to_settle: int
    share_sd: list[float]
    group: str | None
    missing: float | None
    missing_edges: float
    missing_edges_sd: float
    quick: bool
    updated: bool
    new_labels: int
    new_label_error: float | None
    expected_new_label_error: float | None
    drifted: bool
    iterations: int
    converged: bool
    log_likelihood: float | None
    rules: list[dict[str, Any]]
    notes: list[str]
    remarks: list[dict[str, Any]]
    nodes: int
    edges: int
    layers: list[str]
    observed_cells: int
    unobserved_cells: int
    changed_side: int | None
    appeared: int | None
    expected_unit_error: float | None
    accepted_share: float | None
    accepted_reliability: float | None
