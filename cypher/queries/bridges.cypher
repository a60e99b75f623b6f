// The nodes that bridge layers: participation is 0 within one layer, and nears 1 across many.
// $network: text - the network's name
// $limit: integer = 20 - how many
MATCH (net:MuxNetwork {name: $network}) USING INDEX SEEK net:MuxNetwork(name) WHERE net.result_revision IS NOT NULL
MATCH (node:MuxNode {network: $network}) USING INDEX SEEK node:MuxNode(network)
MATCH (node)-[d:IN_LAYER]->(l)
WITH node, l.name AS layer, d.estimated_degree AS k ORDER BY layer
WITH node, sum(k) AS degree, sum(k * k) AS squares, collect(CASE WHEN k >= 0.9 THEN layer END) AS layers
WHERE size(layers) > 1
RETURN node.id AS node, node.label AS label, 1 - squares / degree ^ 2 AS participation, degree, layers
ORDER BY participation DESC, degree DESC, node LIMIT $limit
