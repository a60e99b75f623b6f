// A route with the fewest hops, as legs, and how sure each leg's layer is. `mux route` finds the fewest changes.
// $network: text - the network's name
// $from: text - the first node
// $to: text - the last node
// $threshold: number = 0 - the least reliability; with 0, any edge will do
MATCH (net:MuxNetwork {name: $network}) USING INDEX SEEK net:MuxNetwork(name) WHERE net.result_revision IS NOT NULL
MATCH (a:MuxNode {network: $network, id: $from}), (b:MuxNode {network: $network, id: $to})
USING INDEX SEEK a:MuxNode(network, id) USING INDEX SEEK b:MuxNode(network, id) WHERE a <> b
WITH a, b, net.directed AS directed LIMIT 1
MATCH path = SHORTEST 1 (a) ((x)-[r:RECONSTRUCTED]-(y)
  WHERE r.reliability >= $threshold AND (NOT directed OR startNode(r) = x))+ (b)
UNWIND range(0, length(path) - 1) AS hop
WITH directed, nodes(path) AS stops, hop, x[hop] AS here, y[hop] AS there
MATCH (here)-[link:RECONSTRUCTED]-(there)
WHERE link.reliability >= $threshold AND (NOT directed OR startNode(link) = here)
WITH stops, hop, link ORDER BY hop, link.reliability DESC, link.layer
WITH stops, hop, collect(link) AS links
// With no threshold, a hop offers its likeliest layer, and any other that is more likely than not.
WITH stops, hop, [link IN links WHERE $threshold > 0 OR link = links[0] OR link.reliability >= 0.5] AS links ORDER BY hop
WITH stops, collect(links) AS hops
// Staying aboard for as long as some layer goes on gives the fewest changes.
WITH stops, hops, reduce(legs = [], hop IN range(0, size(hops) - 1) |
  CASE WHEN hop > 0 AND any(link IN hops[hop] WHERE link.layer IN legs[-1].layers)
    THEN legs[..-1] + {first: legs[-1].first, last: hop,
                       layers: [link IN hops[hop] WHERE link.layer IN legs[-1].layers | link.layer]}
    ELSE legs + {first: hop, last: hop, layers: [link IN hops[hop] | link.layer]}
  END) AS legs
UNWIND range(0, size(legs) - 1) AS changes
WITH stops, hops, changes, legs[changes] AS leg
WITH changes, leg, stops[leg.first] AS source, stops[leg.last + 1] AS target,
     [links IN hops[leg.first..leg.last + 1] | [link IN links WHERE link.layer = leg.layers[0] | link.reliability][0]] AS sure
RETURN changes, leg.layers[0] AS layer, source.id AS source, source.label AS source_label,
       target.id AS target, target.label AS target_label, size(sure) AS hops,
       reduce(q = 1.0, hop IN sure | q * hop) AS reliability,
       reduce(q = 1.0, hop IN sure | CASE WHEN hop < q THEN hop ELSE q END) AS weakest_hop
