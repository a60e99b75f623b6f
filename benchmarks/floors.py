"""The least work that a stage could be: bare numpy, and plain Bolt loops with no checks that move the same data."""

import uuid

import numpy as np

BATCH = 20_000
ENDS = "MATCH (a) WHERE elementId(a) = $a[i] MATCH (b) WHERE elementId(b) = $b[i]"


def em_iteration(evidence, degree):
    (source, target), columns, incidence = evidence.ends.T.copy(), degree.T.copy(), evidence.incidence
    return lambda: [incidence @ (column[source] * column[target]) for column in columns]


class PlainBolt:
    """Parallel lists, with ends found by element id."""

    def __init__(self, db, name, evidence):
        self.db, self.name, self.evidence = db, name, evidence

    def loop(self, body, **columns):
        found, size = [], len(next(iter(columns.values())))
        with self.db.connection.driver.session(database=self.db.connection.database) as session:
            for at in range(0, size, BATCH):
                values = {name: column[at : at + BATCH].tolist() for name, column in columns.items()}
                query = f"UNWIND range(0, size(${next(iter(columns))}) - 1) AS i {body}"
                found += [item for record in session.run(query, values, network=self.name) for item in record[0]]
        return np.array(found, object)

    def cells(self, kind, cells, **values):
        (edge, layer), properties = cells, "".join(f", {name}: ${name}[i]" for name in values)
        a, b = self.nodes[self.evidence.ends[edge]].T
        self.loop(
            f"{ENDS} CREATE (a)-[:{kind} {{layer: $layer[i]{properties}}}]->(b)",
            a=a,
            b=b,
            layer=np.array(self.evidence.layers)[layer],
            **values,
        )

    def load(self):
        evidence, collect = self.evidence, "RETURN collect(elementId(n))"
        create = "CREATE (:MuxNetwork {name: $name, status: 'new', identity: $identity})"
        self.db.query(create, {"name": self.name, "identity": uuid.uuid4().hex}, write=True)
        self.nodes = self.loop(f"CREATE (n:MuxNode {{network: $network, id: $id[i]}}) {collect}", id=evidence.nodes)
        self.layers = self.loop(
            f"CREATE (n:MuxLayer {{network: $network, name: $id[i]}}) {collect}", id=np.array(evidence.layers)
        )
        a, b = self.nodes[evidence.ends].T
        self.edges = self.loop(f"{ENDS} CREATE (a)-[n:AGGREGATE {{declared: true}}]->(b) {collect}", a=a, b=b)
        cells = np.nonzero(evidence.seen)
        self.cells("OBSERVED", cells, present=evidence.state[cells] > 0, drawn=np.zeros(len(cells[0]), bool))

    def pull(self):
        for kind, names in (("AGGREGATE", ["declared"]), ("OBSERVED", ["layer", "present", "drawn"])):
            columns = "".join(f", collect(r.{name})" for name in names)
            query = (
                f"MATCH (a:MuxNode {{network: $network}})-[r:{kind}]->(b) RETURN collect(a.id), collect(b.id){columns}"
            )
            (record,) = self.db.connection.read(query, network=self.name)
            arrays = [np.array(column, object) for column in record.values()]
        return arrays

    def write(self, fit):
        q = fit.reliability
        self.loop("MATCH ()-[e]->() WHERE elementId(e) = $e[i] SET e.reliabilities = $q[i]", e=self.edges, q=q)
        cells = np.nonzero(q >= 0.01)
        self.cells("RECONSTRUCTED", cells, reliability=q[cells], observed=fit.evidence.seen[cells])
        node, layer = np.indices(fit.degree.shape).reshape(2, -1)
        body = f"{ENDS} CREATE (a)-[:IN_LAYER {{estimated_degree: $degree[i], degree_sd: $sd[i]}}]->(b)"
        self.loop(
            body, a=self.nodes[node], b=self.layers[layer], degree=fit.degree.ravel(), sd=fit.degree_variance.ravel()
        )
