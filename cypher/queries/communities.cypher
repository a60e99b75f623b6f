// The largest communities with their firmest members, after `mux communities --write`.
// $network: text - the network's name
// $layer: text = * - a layer, or * for all together
// $limit: integer = 20 - how many
MATCH (net:MuxNetwork {name: $network}) USING INDEX SEEK net:MuxNetwork(name)
MATCH (s:MuxAnalysis {network: $network, name: 'communities', complete: true})
USING INDEX SEEK s:MuxAnalysis(network)
MATCH (s)<-[o:OUTCOME]-(node)
WHERE coalesce(o.layer, '*') = $layer
WITH net, s, o, node ORDER BY o.firmness DESC, node.id
RETURN o.layer AS layer, o.community AS community, count(*) AS nodes, avg(o.firmness) AS firmness,
       collect(coalesce(node.label, node.id))[..5] AS firmest,
       s.revision = net.revision AND coalesce(s.run, net.run) = net.run AS current
ORDER BY community LIMIT $limit
