// Per layer, the links that were observed and those that were inferred.
// $network: text - the network's name
// $threshold: number = 0.5 - the least reliability of an inferred link
MATCH (net:MuxNetwork {name: $network}) USING INDEX SEEK net:MuxNetwork(name) WHERE net.result_revision IS NOT NULL
MATCH (a:MuxNode {network: $network}) USING INDEX SEEK a:MuxNode(network)
MATCH (a)-[r:RECONSTRUCTED]->()
RETURN r.layer AS layer, count(CASE WHEN r.observed THEN 1 END) AS observed,
       count(CASE WHEN NOT r.observed AND r.reliability >= $threshold THEN 1 END) AS inferred,
       sum(r.reliability) AS expected_links
ORDER BY layer
