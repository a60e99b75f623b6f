// The nodes that walkers most likely visit, after `mux simulate walk --write`.
// $network: text - the network's name
// $on: text = reconstruction - or truth, or aggregate
// $limit: integer = 20 - how many
MATCH (net:MuxNetwork {name: $network}) USING INDEX SEEK net:MuxNetwork(name)
MATCH (s:MuxSimulation {network: $network, process: 'walk', on: $on, complete: true})
USING INDEX SEEK s:MuxSimulation(network)
MATCH (s)<-[o:OUTCOME]-(node)
RETURN node.id AS node, node.label AS label, o.chance AS chance,
       s.revision = net.revision AND coalesce(s.run, net.run) = net.run AS current
ORDER BY chance DESC, node LIMIT $limit
