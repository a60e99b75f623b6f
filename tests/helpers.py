"""What several test modules share."""

import io
import json
import re
from pathlib import Path
from typing import NamedTuple, get_args

import numpy as np
import pandas as pd
import pytest

from mux_graphdb import InputError, Multiplex, QuestionError
from mux_graphdb.inference.explaining import Explainer
from mux_graphdb.limits import Aggregation, Model, Regime

AGGREGATIONS, MODELS, REGIMES = map(get_args, (Aggregation, Model, Regime))
ROOT = Path(__file__).parents[1]
PUBLISHED = ROOT.parent / "shared" / "data" / "published"
needs_published = pytest.mark.skipif(not PUBLISHED.is_dir(), reason="the published networks are not beside the project")


class Outcome(NamedTuple):
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def refused(words, kind=InputError):
    """Expect an error that matches `words` as the command line prints it, with its flags."""
    return pytest.raises(kind, check=lambda error: re.search(words, error.with_flags, re.DOTALL))


def asked(work, *arguments, **named):
    """The flags of each answer to the first question that `work` raises."""
    with pytest.raises(QuestionError) as raised:
        work(*arguments, **named)
    return list(raised.value.questions[0].answers.values())


def set_language(db, language):
    db.query(f"ALTER DATABASE neo4j SET DEFAULT LANGUAGE CYPHER {language}", write=True)


def frame(text):
    """A table from CSV text, with blanks for line ends."""
    return pd.read_csv(io.StringIO("\n".join(text.split())), dtype=str, keep_default_na=False)


def multiplex(member, ends, nodes, directed=False):
    kept = member.any(1)
    return Multiplex(
        nodes=np.array([f"n{at:05}" for at in range(nodes)], object),
        layers=tuple(f"L{at}" for at in range(member.shape[1])),
        ends=ends[kept],
        directed=directed,
        member=member[kept],
    )


def all_pairs(nodes, directed=False):
    return np.argwhere(~np.eye(nodes, dtype=bool) if directed else np.triu(np.ones((nodes, nodes), bool), 1))


def uneven_layers(nodes=60, layers=2, degree=5, seed=0, directed=False):
    """Independent layers, in each of which other nodes are the hubs."""
    rng = np.random.default_rng(seed)
    ends = all_pairs(nodes, directed)
    out = rng.lognormal(0, 1, (nodes, layers))
    into = rng.lognormal(0, 1, (nodes, layers)) if directed else out
    chance = out[ends[:, 0]] * into[ends[:, 1]] * degree / nodes / out.mean(0) / into.mean(0)
    return multiplex(rng.random(chance.shape) < chance, ends, nodes, directed)


def two_towns(size=40, seed=0):
    """Two layers that each hold one half of the nodes, and the edges between them at random."""
    rng = np.random.default_rng(seed)
    pairs = np.argwhere(np.triu(rng.random((2 * size,) * 2) < 0.02, 1))
    within = np.argwhere(np.triu(rng.random((size, size)) < 0.25, 1))
    pairs = np.unique(np.vstack([pairs, within, within + size]), axis=0)
    layer = np.where(
        pairs[:, 0] >= size, "east", np.where(pairs[:, 1] < size, "west", rng.choice(["east", "west"], len(pairs)))
    )
    return pd.DataFrame({"source": pairs[:, 0].astype(str), "target": pairs[:, 1].astype(str), "layer": layer})


def tables(evidence):
    """The aggregate and the observations, as `mux_graphdb.reconstruct` takes them."""
    edge, layer = np.nonzero(evidence.seen)
    observations = evidence.pairs(edge, layer).assign(present=evidence.state[edge, layer] > 0)
    return evidence.pairs(np.flatnonzero(evidence.least)), observations


def stored(db, name):
    """All of a network's inputs, read with plain Cypher, in a form that compares."""
    relationships = db.query(
        """MATCH (a:MuxNode {network: $name})-[r:AGGREGATE|LINK|OBSERVED|SURVEYED_IN]->(b)
           RETURN a.id AS a, type(r) AS type, coalesce(b.id, b.name) AS b, properties(r) AS properties""",
        {"name": name},
    )
    for row in relationships:
        for name in ("reliabilities", "label_doubts"):
            row["properties"].pop(name, None)
    nodes = db.query(
        """MATCH (n:MuxNode {network: $name}) RETURN n {.*, network: null} AS n
           UNION ALL MATCH (n:MuxLayer {network: $name}) RETURN n {.*, network: null} AS n""",
        {"name": name},
    )
    return sorted(json.dumps(row, sort_keys=True) for row in [*relationships, *nodes])


def model_parts(result, source, target):
    """By part and open layer, what the model's inputs add to the log odds of an edge."""
    evidence = result.fit.evidence
    edge = evidence.find(*evidence.node_positions([source, target])[:, None])
    parts = {name: values[0] for name, values in Explainer(result.fit).parts(edge).items()}
    return pd.DataFrame(parts, list(evidence.layers))[evidence.settled[edge[0]] == -1]


def unexplained(result, source, target):
    """The most by which those parts miss the log odds of a layer."""
    log_odds = result.explain(source, target).layers.set_index("layer")["log_odds"]
    return (log_odds - model_parts(result, source, target).sum(axis=1)).abs().max()
