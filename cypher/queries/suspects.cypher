// The labelled edges that are the most likely to be wrong, with the labels that are in doubt.
// $network: text - the network's name
// $limit: integer = 20 - how many
MATCH (net:MuxNetwork {name: $network}) USING INDEX SEEK net:MuxNetwork(name) WHERE net.result_revision IS NOT NULL
MATCH (run:MuxRun {network: $network, number: net.run}) USING INDEX SEEK run:MuxRun(network)
MATCH (a:MuxNode {network: $network}) USING INDEX SEEK a:MuxNode(network)
MATCH (a)-[e:AGGREGATE]->(b)
WITH a, b, coalesce(e.mux_layers, run.layers) AS layers, coalesce(e.mux_reliabilities, e.reliabilities) AS reliabilities,
     coalesce(e.mux_label_doubts, e.label_doubts) AS doubts
WHERE size(doubts) = size(layers)
WITH *, reduce(most = 0.0, doubt IN doubts | CASE WHEN doubt > most THEN doubt ELSE most END) AS chance_wrong
WHERE chance_wrong > 0
WITH * ORDER BY chance_wrong DESC, a.id, b.id LIMIT $limit
RETURN a.id AS source, a.label AS source_label, b.id AS target, b.label AS target_label, chance_wrong,
       [k IN range(0, size(layers) - 1) WHERE 2 * doubts[k] >= chance_wrong |
        CASE WHEN reliabilities[k] = 1 THEN 'in ' ELSE 'not in ' END + layers[k]] AS doubted
