// The links of each kind that have an event on record from one time to another, or in as long after that, but not both.
// $network: text - the network's name
// $since: text - when the earlier span begins, like 2026-03-02
// $until: text - when it ends, and the later one begins
WITH datetime($since).epochMillis * 1000 AS first, datetime($until).epochMillis * 1000 AS second
MATCH (a:MuxNode {network: $network}) USING INDEX SEEK a:MuxNode(network)
MATCH (a)-[r:OBSERVED]->(b)
WITH a, b, r.layer AS layer, any(time IN r.event_times WHERE first <= time < second) AS before,
     any(time IN r.event_times WHERE second <= time < 2 * second - first) AS after
WHERE before <> after
WITH a, b, layer, after ORDER BY layer
WITH a, b, collect(CASE WHEN after THEN layer END) AS new, collect(CASE WHEN NOT after THEN layer END) AS old
UNWIND [i IN range(0, size(new + old) - 1) WHERE i < size(new) OR i < size(old)] AS i
RETURN a.id AS source, a.label AS source_label, b.id AS target, b.label AS target_label, coalesce(new[i],
       old[i]) AS layer,
       CASE WHEN old[i] IS NULL THEN 'appeared' WHEN new[i] IS NULL THEN 'ended' ELSE 'moved' END AS change,
       CASE WHEN new[i] IS NOT NULL THEN old[i] END AS former_layer
ORDER BY source, target, layer
