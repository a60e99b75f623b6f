"""The inputs that describe a whole layer, by name. From them the network infers how the labels arose.

The trained weights expect each input as it is defined here, so any change calls for new training.
"""

from __future__ import annotations

import numpy as np

from mux_graphdb.inference.structured.inputs import Labels, column_sums, logit
from mux_graphdb.inference.structured.shape import Named
from mux_graphdb.inference.structured.surroundings import F32
from mux_graphdb.model import ABSENT
from mux_graphdb.model.evidence import row_counts


def layer_inputs(labels: Labels) -> Named:
    """(layers,) or single numbers: how many labels there are, how they lie, and how much they tell."""
    evidence, size, edges = labels.evidence, labels.size, len(labels.links)
    links, absences, linked = column_sums(labels.links), (evidence.state == ABSENT).sum(0), labels.linked.sum()
    checked = (labels.whole & (row_counts(evidence.state == ABSENT) > 0)).astype(F32)
    others = labels.links.sum(1, keepdims=True) - labels.links > 0
    given, coverage = ~np.isnan(labels.coverage), np.clip(np.nan_to_num(labels.coverage, nan=0.5), 1e-3, 0.999)
    found = {
        "base": labels.base / 3,
        "rate": logit(labels.rate) / 3,
        "links per linked edge": np.log(labels.rate.sum()),
        "absent share": np.sqrt(labels.absent_share),
        "link count": np.log1p(np.minimum(links, 3000)) / 4,
        "absence count": np.log1p(np.minimum(absences, 3000)) / 4,
        "linked count": np.log1p(np.minimum(linked, 3000)) / 4,
        "checked count": np.log1p(np.minimum(checked.sum(), 3000)) / 4,
        "checked rate": logit((checked @ labels.links + 2 * labels.rate) / (checked.sum() + 2)) / 3,
        "checked share": checked.sum() / (linked + 1),
        "link share": np.log(links / edges + 1e-3) / 2,
        "seen share": np.log((links + absences) / edges + 1e-3) / 2,
        "linked share": logit(np.clip((linked + 0.5) / (edges + 1), 1e-3, 0.999)) / 2,
        "link beside another": np.log((column_sums(labels.links * others) + 0.1) / (others.sum(0) + 3) + 0.003) / 2,
        "repeats": np.log((links.sum() - linked + 0.2) / (linked + 3) + 0.003) / 2,
        "free guess": np.log((column_sums(labels.guesses)[size:] + 1) / (edges + 1) * labels.rate.sum() / labels.rate)
        / 2,
        "coverage given": given,
        "coverage": logit(coverage) / 2,
        "size by coverage": given * np.log(np.minimum((links + 0.5) / (coverage * edges + 0.5), 1) / labels.rate),
        "edges": np.log(min(edges, 8000)) / 4 - 1.5,
        "layers": np.log(min(size, 60)) / 2,
        "two layers": size == 2,
        "directed": evidence.directed,
        "ordered": evidence.ordered,
        "counted": np.mean(evidence.least == evidence.most),
    }
    # How far labels gather at nodes beyond chance, with each node counting for less than its pairs of edges.
    degree = labels.shape.around.side_degree[:, None]
    count, usual = labels.at_sides[:, 2 * size :], np.clip(labels.density, 1e-4, 0.999)
    excess = ((count - degree * usual) ** 2 - count * (1 - 2 * usual) - degree * usual**2) / (degree + 1)
    gathering = column_sums(excess) / (usual * (1 - usual) * (degree * (degree - 1) / (degree + 1)).sum() + 3)
    found["gathering of links"], found["gathering of linked"] = np.split(np.arcsinh(8 * gathering), 2)
    return found | _measured(labels) | _selection(labels) | labels.shape.of_network


def _measured(labels: Labels) -> Named:
    """How well each input foretells the labels; and whether they lie at ends with many others, and on which edges."""
    edges, end, relative, told, wanted, _ = labels.sample
    weight, found = labels.known[edges].T, {}
    for name, values in told.items():
        scale = np.sqrt(((values**2 * weight).sum(1) + 3) * (weight.sum(1) + 20))
        found[f"skill of {name}"] = 2 * (values * wanted).sum(1) / scale
    # Links where the other labels all but rule them out are the sign of wrong labels.
    links, linked = labels.links[edges].T, labels.linked[edges][None]
    for name, limit in (("held guess", -1.0), ("free guess", -2.0), ("rate", -1.5)):
        unlikely = told[name] < limit
        odd, tested = (links * unlikely).sum(1), (weight * unlikely).sum(1)
        found[f"links against {name}"] = np.log((odd + 0.3) / (tested * labels.rate + 3)) / 2 + 1
        found[f"all links against {name}"] = np.log((odd.sum() + 0.3) / (tested @ labels.rate + 3)) / 2 + 1
        found[f"share ruled out by {name}"] = 2 * tested / (weight.sum(1) + 10)
    places = {name: relative[f"relative {name}"] for name in ("common", "first side degree", "second side degree")}
    for name in ("links share", "linked share", "links excess", "linked excess"):
        places |= {f"least {name}": end[name].min(1), f"most {name}": end[name].max(1)}
    places["an end with all linked"] = np.any(end["unlinked"] < 0.1, axis=1) * np.ones(1, F32)
    for name, values in places.items():
        found[f"{name} of links"] = (values * links).sum(1) / (links.sum(1) + 3)
        found[f"{name} of linked"] = (values * linked).sum(1) / (linked.sum() + 3)
    return found


def _selection(labels: Labels) -> Named:
    """Whether edges seem to have been labelled because of their layers, and which layers were favoured.

    If so, the layers have about as many labels each, or the inputs foretell other layers for the unlabelled edges.
    """
    sample, links = labels.sample, column_sums(labels.links)
    found = {
        "links over the fewest": np.log((links + 1) / (links.min() + 1)) / 2,
        "unevenness": np.log((links.var() + 0.1) / (links.mean() + 1)) / 4,
    }
    for name in ("fit", "held guess", "alike", "steady rate"):
        own, others = sample.told[name], sample.unlabelled[name]
        counts = own.shape[1] + 1e-3, others.shape[1] + 1e-3
        gap = (others.sum(1) / counts[1] - own.sum(1) / counts[0]) / (np.hstack([own, others]).std(1) + 0.01)
        deviations = gap / np.sqrt(1 / counts[0] + 1 / counts[1])
        found[f"gap in {name}"] = np.arcsinh(2 * gap) * min(counts[1] / 20, 1)
        found[f"sure gap in {name}"] = np.arcsinh(deviations / 2)
        found[f"any gap in {name}"] = np.log1p(np.mean(deviations**2)) / 2 - 0.3
    return found
