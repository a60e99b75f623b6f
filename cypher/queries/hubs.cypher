// The nodes with the highest estimated degree in a layer.
// $network: text - the network's name
// $limit: integer = 20 - how many
MATCH (net:MuxNetwork {name: $network}) WHERE net.result_revision IS NOT NULL
MATCH (l:MuxLayer {network: $network}) USING INDEX l:MuxLayer(network)
MATCH (l)<-[d:IN_LAYER]-(node)
RETURN node.id AS node, l.name AS layer, d.estimated_degree AS estimated_degree, d.degree_sd AS degree_sd,
       node.label AS label
ORDER BY estimated_degree DESC, node, layer LIMIT $limit
