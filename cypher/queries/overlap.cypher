// How many links two layers share, and their Jaccard index.
// $network: text - the network's name
// $first: text - a layer
// $second: text - another layer
// $threshold: number = 0.5 - the least reliability
MATCH (net:MuxNetwork {name: $network}) USING INDEX SEEK net:MuxNetwork(name) WHERE net.result_revision IS NOT NULL
MATCH (a:MuxNode {network: $network}) USING INDEX SEEK a:MuxNode(network)
MATCH (a)-[r:RECONSTRUCTED]->(b)
WHERE r.layer IN [$first, $second] AND r.reliability >= $threshold
WITH a, b, collect(r.layer) AS layers
WITH count(*) AS either, count(CASE WHEN $first IN layers THEN 1 END) AS in_first,
     count(CASE WHEN $second IN layers THEN 1 END) AS in_second
RETURN in_first, in_second, in_first + in_second - either AS in_both,
       CASE WHEN either > 0 THEN toFloat(in_first + in_second - either) / either END AS jaccard
