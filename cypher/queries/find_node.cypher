// The nodes whose id, label or stops hold some text.
// $network: text - the network's name
// $text: text - what to look for, in any letter case, with or without accents
// $limit: integer = 20 - how many
MATCH (node:MuxNode {network: $network}) USING INDEX SEEK node:MuxNode(network)
WITH node, [text IN [$text, reduce(names = node.id, name IN [node.label, node.stop_ids, node.stop_names] |
                                   names + ' | ' + coalesce(toStringOrNull(name), ''))] |
  reduce(plain = '', letter IN split(normalize(toLower(text), NFKD), '') |
         CASE WHEN '\u0300' <= letter <= '\u036f' THEN plain ELSE plain + letter END)] AS texts
WHERE texts[1] CONTAINS texts[0]
RETURN node.id AS id, node.label AS label, COUNT { (node)-[:AGGREGATE]-() } AS degree
ORDER BY degree DESC, id LIMIT $limit
