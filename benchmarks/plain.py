"""The script to beat. It reads a file, and writes as many relationships as the whole job does. It fits nothing.

python benchmarks/plain.py NAME FILE LINKS      LINKS is the number of RECONSTRUCTED relationships

It uses one connection, with lists as parameters, and finds each relationship's ends by their element ids.
"""

import sys

import numpy as np
import pandas as pd
from neo4j import Query

import mux_graphdb

BATCH = 20_000
OWN = {"mux_own": True}  # The private server then spends no time on looking for edits in it.
ENDS = "MATCH (a) WHERE elementId(a) = $a[i] MATCH (b) WHERE elementId(b) = $b[i]"


def write(session, name, file, links):
    def loop(body, **columns):
        found, first = [], next(iter(columns))
        for at in range(0, len(columns[first]), BATCH):
            values = {key: column[at : at + BATCH].tolist() for key, column in columns.items()}
            query = f"UNWIND range(0, size(${first}) - 1) AS i {body}"
            found += [item for record in session.run(Query(query, OWN), values, network=name) for item in record[0]]
        return np.array(found, object)

    def relate(kind, a, b, **values):
        properties = ", ".join(f"{key}: ${key}[i]" for key in values)
        loop(f"{ENDS} CREATE (a)-[:{kind} {{{properties}}}]->(b)", a=a, b=b, **values)

    rows, rng = pd.read_csv(file, dtype=str), np.random.default_rng(0)
    codes, ids = pd.concat([rows["source"], rows["target"]]).factorize(sort=True)
    labelled, names = rows["layer"].notna().to_numpy(), rows["layer"].dropna().unique().to_numpy()
    nodes = loop("CREATE (n:MuxNode {network: $network, id: $id[i]}) RETURN collect(elementId(n))", id=ids)
    layers = loop("CREATE (n:MuxLayer {network: $network, name: $id[i]}) RETURN collect(elementId(n))", id=names)
    ends = nodes[codes.reshape(2, -1)]
    edges, labels = ends[:, ~labelled], rows[labelled]
    size = edges.shape[1]
    relate("AGGREGATE", *edges, declared=np.ones(size, bool), reliabilities=rng.random((size, len(names))))
    present = (labels["present"].str.lower() == "true").to_numpy()
    relate("OBSERVED", *ends[:, labelled], layer=labels["layer"].to_numpy(), present=present)
    edge, layer = np.divmod(np.linspace(0, size * len(names) - 1, links).astype(int), len(names))
    q = rng.random(links)
    relate("RECONSTRUCTED", *edges[:, edge], layer=names[layer], reliability=q, observed=q > 0.75)
    node, layer = np.indices((len(nodes), len(names))).reshape(2, -1)
    relate(
        "IN_LAYER", nodes[node], layers[layer], estimated_degree=rng.random(len(node)), degree_sd=rng.random(len(node))
    )


if __name__ == "__main__":
    with mux_graphdb.connect() as db, db.connection.driver.session(database=db.connection.database) as opened:
        write(opened, sys.argv[1], sys.argv[2], int(sys.argv[3]))
