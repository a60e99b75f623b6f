MATCH (hub:MuxNode {network: $network})
WITH hub ORDER BY COUNT { (hub)-[:AGGREGATE]-() } DESC, hub.id LIMIT 1
MATCH (hub)-[:AGGREGATE*0..2]-(a)
WITH DISTINCT a LIMIT 60
MATCH (a)-[r]-(b) WHERE r.mux_run IS NOT NULL
RETURN a, r, b LIMIT 150
