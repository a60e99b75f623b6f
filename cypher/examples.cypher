// The reliable links of one layer
MATCH (a:MuxNode {network: $network})-[r:RECONSTRUCTED {layer: $layer}]->(b)
WHERE r.reliability > 0.9
RETURN a.id, b.id, r.reliability, r.observed

// One node's degree in each layer
MATCH (:MuxNode {network: $network, id: $node})-[d:IN_LAYER]->(l)
RETURN l.name, d.estimated_degree, d.degree_sd
