// A shortest route over reliable links of any layer, as legs with the fewest changes along it.
// $network: text - the network's name
// $from: text - the first node
// $to: text - the last node
// $threshold: number = 0.8 - the least reliability
MATCH (net:MuxNetwork {name: $network}) WHERE net.result_revision IS NOT NULL
MATCH (a:MuxNode {network: $network, id: $from}), (b:MuxNode {network: $network, id: $to}) WHERE a <> b
WITH a, b, net.directed AS directed LIMIT 1
MATCH path = SHORTEST 1 (a) ((x)-[r:RECONSTRUCTED]-(y)
  WHERE r.reliability >= $threshold AND (NOT directed OR startNode(r) = x))+ (b)
UNWIND range(0, length(path) - 1) AS hop
WITH directed, nodes(path) AS stops, hop, x[hop] AS here, y[hop] AS there
MATCH (here)-[link:RECONSTRUCTED]-(there)
WHERE link.reliability >= $threshold AND (NOT directed OR startNode(link) = here)
WITH stops, hop, link ORDER BY hop, link.reliability DESC, link.layer
WITH stops, hop, collect(link) AS links ORDER BY hop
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
RETURN changes, leg.layers[0] AS layer, stops[leg.first].id AS source, stops[leg.last + 1].id AS target,
       leg.last - leg.first + 1 AS hops,
       reduce(q = 1.0, links IN hops[leg.first..leg.last + 1] |
              q * [link IN links WHERE link.layer = leg.layers[0] | link.reliability][0]) AS reliability
