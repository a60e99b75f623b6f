// A node's links, by layer.
// $network: text - the network's name
// $id: text - the node
// $threshold: number = 0.5 - the least reliability
MATCH (net:MuxNetwork {name: $network}) USING INDEX SEEK net:MuxNetwork(name) WHERE net.result_revision IS NOT NULL
MATCH (node:MuxNode {network: $network, id: $id}) USING INDEX SEEK node:MuxNode(network, id)
MATCH (node)-[r:RECONSTRUCTED]-(other:MuxNode)
WHERE r.reliability >= $threshold
RETURN r.layer AS layer, other.id AS other, other.label AS label,
       r.reliability AS reliability, r.observed AS observed,
       CASE WHEN NOT net.directed THEN 'both' WHEN startNode(r) = node THEN 'out' ELSE 'in' END AS direction
ORDER BY layer, reliability DESC, other
