// The likeliest edges that the aggregate lacks, after `mux missing --write`.
// $network: text - the network's name
// $limit: integer = 20 - how many
MATCH (net:MuxNetwork {name: $network}) USING INDEX SEEK net:MuxNetwork(name)
MATCH (s:MuxAnalysis {network: $network, name: 'missing', complete: true})
USING INDEX SEEK s:MuxAnalysis(network)
MATCH (a:MuxNode {network: $network}) USING INDEX SEEK a:MuxNode(network)
MATCH (a)-[r:MISSING]->(b) WHERE r.mux_rank <= $limit
RETURN a.id AS source, a.label AS source_label, b.id AS target, b.label AS target_label, r.chance AS chance,
       r.layer AS layer, r.reliability AS reliability,
       s.revision = net.revision AND s.run = net.run AS current
ORDER BY r.mux_rank
