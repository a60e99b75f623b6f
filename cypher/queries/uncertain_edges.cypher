// The edges whose layers are least certain, by the wrong cells to expect.
// $network: text - the network's name
// $limit: integer = 20 - how many
MATCH (net:MuxNetwork {name: $network}) USING INDEX SEEK net:MuxNetwork(name) WHERE net.result_revision IS NOT NULL
MATCH (run:MuxRun {network: $network, number: net.run}) USING INDEX SEEK run:MuxRun(network)
MATCH (a:MuxNode {network: $network}) USING INDEX SEEK a:MuxNode(network)
MATCH (a)-[e:AGGREGATE]->(b)
WITH run, a, b, coalesce(e.mux_layers, run.layers) AS layers, coalesce(e.mux_reliabilities, e.reliabilities) AS reliabilities
WHERE size(reliabilities) = size(layers)
// A sparse result leaves out the cells below 0.01. What they hold of the edge's link is expected wrong too.
WITH a, b, layers, reliabilities, reduce(wrong = 0.0, q IN reliabilities | wrong + 0.5 - abs(q - 0.5)) AS listed,
     reduce(rest = 1.0, q IN reliabilities | rest - q) AS rest, size(layers) < size(run.layers) AS sparse
WITH a, b, layers, reliabilities, listed + CASE WHEN sparse AND rest > 0 THEN rest ELSE 0 END AS expected_wrong
ORDER BY expected_wrong DESC, a.id, b.id LIMIT $limit
RETURN a.id AS source, a.label AS source_label, b.id AS target, b.label AS target_label,
       expected_wrong,
       [k IN range(0, size(layers) - 1) WHERE reliabilities[k] >= 0.05 |
        layers[k] + ' ' + toString(round(reliabilities[k], 2))] AS candidates
