// The links of one layer, above a threshold.
// $network: text - the network's name
// $layer: text - the layer
// $threshold: number = 0.5 - the least reliability
MATCH (net:MuxNetwork {name: $network}) USING INDEX SEEK net:MuxNetwork(name) WHERE net.result_revision IS NOT NULL
MATCH (a:MuxNode {network: $network}) USING INDEX SEEK a:MuxNode(network)
MATCH (a)-[r:RECONSTRUCTED {layer: $layer}]->(b)
WHERE r.reliability >= $threshold
RETURN a.id AS source, a.label AS source_label, b.id AS target, b.label AS target_label,
       r.reliability AS reliability, r.observed AS observed
ORDER BY reliability DESC, source, target
