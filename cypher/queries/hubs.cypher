// The nodes with the highest estimated degree in a layer.
// $network: text - the network's name
// $layer: text = * - only this layer, or * for each
// $direction: text = both - or in, or out
// $limit: integer = 20 - how many
MATCH (net:MuxNetwork {name: $network}) USING INDEX SEEK net:MuxNetwork(name) WHERE net.result_revision IS NOT NULL
MATCH (l:MuxLayer {network: $network}) USING INDEX SEEK l:MuxLayer(network) WHERE $layer IN ['*', l.name]
MATCH (l)<-[d:IN_LAYER]-(node)
RETURN node.id AS node, node.label AS label, l.name AS layer,
       CASE $direction WHEN 'in' THEN d.in_degree WHEN 'out' THEN d.out_degree ELSE d.estimated_degree END
           AS estimated_degree,
       CASE $direction WHEN 'in' THEN d.in_degree_sd WHEN 'out' THEN d.out_degree_sd ELSE d.degree_sd END AS degree_sd
ORDER BY estimated_degree DESC, node, layer LIMIT $limit
