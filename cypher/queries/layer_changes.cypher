// The links that are in one of two layers, such as two windows, and not in the other.
// $network: text - the network's name
// $first: text - the earlier layer
// $second: text - the later one
MATCH (net:MuxNetwork {name: $network}) USING INDEX SEEK net:MuxNetwork(name) WHERE net.result_revision IS NOT NULL
MATCH (a:MuxNode {network: $network}) USING INDEX SEEK a:MuxNode(network)
MATCH (a)-[r:RECONSTRUCTED]->(b) WHERE r.layer IN [$first, $second]
WITH a, b, max(CASE r.layer WHEN $first THEN r.reliability ELSE 0.0 END) AS before,
     max(CASE r.layer WHEN $second THEN r.reliability ELSE 0.0 END) AS after
WHERE (before > 0.5) <> (after > 0.5)
RETURN a.id AS source, a.label AS source_label, b.id AS target, b.label AS target_label,
       CASE WHEN after > 0.5 THEN $second ELSE $first END AS layer,
       CASE WHEN after > 0.5 THEN 'appeared' ELSE 'ended' END AS change,
       CASE WHEN after > 0.5 THEN after * (1 - before) ELSE before * (1 - after) END AS chance
ORDER BY source, target
