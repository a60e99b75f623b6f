"""A generated knowledge graph: families who live in towns and work for firms."""

import numpy as np
import pandas as pd

ALLOWED = pd.DataFrame(
    [(layer, "person", "person") for layer in ("parent", "child", "grandparent", "married")]
    + [("lives_in", "person", "town"), ("works_for", "person", "firm"), ("based_in", "firm", "town")],
    columns=["layer", "source_type", "target_type"],
)


def families(count=120, seed=0):
    """The links, and a table of the nodes' types. Every edge is in one layer, and only `married` is symmetric."""
    rng, rows = np.random.default_rng(seed), []
    towns, firms = ([f"{kind}{at}" for at in range(count // 3)] for kind in ("town", "firm"))
    rows += [(firm, rng.choice(towns), "based_in") for firm in firms]
    for family in range(count):
        old, middle, young = ([f"p{family}-{age}{at}" for at in range(2)] for age in "omy")
        for couple in (old, middle):
            rows += [(*couple, "married"), (*couple[::-1], "married")]
        for elders, children in ((old, middle[:1]), (middle, young)):
            rows += [(elder, child, "parent") for elder in elders for child in children]
            rows += [(child, elder, "child") for elder in elders for child in children]
        rows += [(elder, child, "grandparent") for elder in old for child in young]
        for person in (*old, *middle, *young):
            rows += [(person, rng.choice(towns), "lives_in"), (person, rng.choice(firms), "works_for")]
    links = pd.DataFrame(rows, columns=["source", "target", "layer"], dtype="str")
    ids = pd.Series(sorted({*links["source"], *links["target"]}))
    return links, pd.DataFrame({"id": ids, "type": ids.str.extract("^(town|firm)")[0].fillna("person")})


def partly(links, share, seed=0):
    """With a blank layer on all but this share of the rows."""
    return links.assign(layer=links["layer"].where(np.random.default_rng(seed).random(len(links)) < share, ""))


def wrong(result, links, given):
    """The share of the unlabelled rows whose likeliest layer is not their own."""
    found = result.join(links[given["layer"] == ""])
    return (found["likeliest_layer"] != found["layer"]).mean()
