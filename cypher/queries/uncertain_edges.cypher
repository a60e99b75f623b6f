// The edges whose layers are least certain, by the wrong cells to expect.
// $network: text - the network's name
// $limit: integer = 20 - how many
MATCH (net:MuxNetwork {name: $network}) WHERE net.result_revision IS NOT NULL
MATCH (run:MuxRun {network: $network, number: net.run})
MATCH (a:MuxNode {network: $network}) USING INDEX a:MuxNode(network)
MATCH (a)-[e:AGGREGATE]->(b)
WHERE size(e.reliabilities) = size(run.layers)
WITH run, a, b, e, reduce(wrong = 0.0, q IN e.reliabilities | wrong + 0.5 - abs(q - 0.5)) AS expected_wrong
ORDER BY expected_wrong DESC, a.id, b.id LIMIT $limit
RETURN a.id AS source, b.id AS target,
       expected_wrong,
       [k IN range(0, size(run.layers) - 1) WHERE e.reliabilities[k] >= 0.05 |
        run.layers[k] + ' ' + toString(round(e.reliabilities[k], 2))] AS candidates,
       a.label AS source_label, b.label AS target_label
