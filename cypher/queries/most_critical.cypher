// The stations whose closure does most harm, after `mux simulate closure --write` with no node or layer.
// $network: text - the network's name
// $on: text = reconstruction - or truth, or aggregate
// $limit: integer = 20 - how many
MATCH (net:MuxNetwork {name: $network}) USING INDEX SEEK net:MuxNetwork(name)
MATCH (s:MuxSimulation {network: $network, process: 'critical', on: $on, complete: true})
USING INDEX SEEK s:MuxSimulation(network)
MATCH (s)<-[o:OUTCOME]-(node) WHERE o.chance > 0 OR o.added_hops > 0
RETURN node.id AS node, node.label AS label, o.pairs_cut_off AS pairs_cut_off, o.chance AS share_cut_off,
       o.added_hops AS added_hops, o.added_changes AS added_changes,
       s.revision = net.revision AND coalesce(s.run, net.run) = net.run AS current
ORDER BY pairs_cut_off DESC, coalesce(added_hops, 0) DESC, node LIMIT $limit
