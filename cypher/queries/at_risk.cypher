// The nodes least likely to stay in the giant component, of those that can, after `mux simulate percolation --write`.
// $network: text - the network's name
// $on: text = reconstruction - or truth, or aggregate
// $limit: integer = 20 - how many
MATCH (net:MuxNetwork {name: $network}) USING INDEX SEEK net:MuxNetwork(name)
MATCH (s:MuxSimulation {network: $network, process: 'percolation', on: $on, complete: true})
USING INDEX SEEK s:MuxSimulation(network)
MATCH (s)<-[o:OUTCOME]-(node) WHERE o.chance > 0
RETURN node.id AS node, node.label AS label, o.chance AS chance,
       s.revision = net.revision AND coalesce(s.run, net.run) = net.run AS current
ORDER BY chance ASC, node LIMIT $limit
