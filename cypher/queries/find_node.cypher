// The nodes whose name or label holds some text.
// $network: text - the network's name
// $text: text - what to look for, in any letter case
// $limit: integer = 20 - how many
MATCH (node:MuxNode {network: $network})
WHERE toLower(node.id) CONTAINS toLower($text) OR toLower(toString(node.label)) CONTAINS toLower($text)
RETURN node.id AS id, node.label AS label, COUNT { (node)-[:AGGREGATE]-() } AS degree
ORDER BY degree DESC, id LIMIT $limit
