// The labelled edges that are the most likely to be wrong, with the labels that are in doubt.
// $network: text - the network's name
// $limit: integer = 20 - how many
MATCH (net:MuxNetwork {name: $network}) WHERE net.result_revision IS NOT NULL
MATCH (run:MuxRun {network: $network, number: net.run})
MATCH (a:MuxNode {network: $network}) USING INDEX a:MuxNode(network)
MATCH (a)-[e:AGGREGATE]->(b)
WHERE size(e.label_doubts) = size(run.layers)
WITH run, a, b, e, reduce(most = 0.0, doubt IN e.label_doubts | CASE WHEN doubt > most THEN doubt ELSE most END) AS chance_wrong
WHERE chance_wrong > 0
WITH run, a, b, e, chance_wrong ORDER BY chance_wrong DESC, a.id, b.id LIMIT $limit
RETURN a.id AS source, a.label AS source_label, b.id AS target, b.label AS target_label, chance_wrong,
       [k IN range(0, size(run.layers) - 1) WHERE 2 * e.label_doubts[k] >= chance_wrong |
        CASE WHEN e.reliabilities[k] = 1 THEN 'in ' ELSE 'not in ' END + run.layers[k]] AS doubted
