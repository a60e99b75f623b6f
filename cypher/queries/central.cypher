// The most central nodes, after `mux centrality --write`.
// $network: text - the network's name
// $measure: text = degree - or in, out, pagerank or betweenness
// $layer: text = * - a layer, or * for all together
// $limit: integer = 20 - how many
MATCH (net:MuxNetwork {name: $network}) USING INDEX SEEK net:MuxNetwork(name)
MATCH (s:MuxAnalysis {network: $network, name: $measure, complete: true})
USING INDEX SEEK s:MuxAnalysis(network)
MATCH (s)<-[o:OUTCOME]-(node)
WHERE coalesce(o.layer, '*') = $layer
RETURN node.id AS node, node.label AS label, o.layer AS layer, o.value AS value, o.low AS low, o.high AS high,
       o.chance_top AS chance_top,
       s.revision = net.revision AND coalesce(s.run, net.run) = net.run AS current
ORDER BY value DESC, node LIMIT $limit
