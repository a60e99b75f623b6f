// A shortest route within one layer, hop by hop.
// $network: text - the network's name
// $layer: text - the layer
// $from: text - the first node
// $to: text - the last node
// $threshold: number = 0.5 - the least reliability
MATCH (net:MuxNetwork {name: $network}) USING INDEX SEEK net:MuxNetwork(name) WHERE net.result_revision IS NOT NULL
MATCH (a:MuxNode {network: $network, id: $from}), (b:MuxNode {network: $network, id: $to})
USING INDEX SEEK a:MuxNode(network, id) USING INDEX SEEK b:MuxNode(network, id) WHERE a <> b
WITH a, b, net.directed AS directed LIMIT 1
MATCH path = SHORTEST 1 (a) ((x)-[r:RECONSTRUCTED]-(y)
  WHERE r.layer = $layer AND r.reliability >= $threshold AND (NOT directed OR startNode(r) = x))+ (b)
UNWIND range(1, length(path)) AS hop
RETURN hop, x[hop - 1].id AS source, x[hop - 1].label AS source_label,
       y[hop - 1].id AS target, y[hop - 1].label AS target_label, r[hop - 1].reliability AS reliability
