// The links that appeared, ended or moved between two runs.
// $network: text - the network's name
// $since: integer = 0 - the earlier run; 0 is the one before the later
// $until: integer = 0 - the later run; 0 is the last
MATCH (net:MuxNetwork {name: $network}) USING INDEX SEEK net:MuxNetwork(name)
WITH net, CASE $until WHEN 0 THEN net.run ELSE $until END AS last
WITH net, last, CASE $since WHEN 0 THEN last - 1 ELSE $since END AS first
// The history must reach back to the earlier run.
WHERE EXISTS { MATCH (next:MuxChanges {network: $network, run: first + 1}) USING INDEX SEEK next:MuxChanges(network) }
MATCH (c:MuxChanges {network: $network}) USING INDEX SEEK c:MuxChanges(network)
WHERE first < c.run <= last AND c.run <= net.run
UNWIND range(0, size(c.layer) - 1) AS i
WITH net, c, i ORDER BY c.run
WITH net, c.source[i] AS source, c.target[i] AS target, c.layer[i] AS layer,
     collect(c.before[i])[0] AS before, collect(c.after[i])[-1] AS after
WHERE (before > 0.5) <> (after > 0.5)
WITH net, source, target, layer, before, after ORDER BY layer
WITH net.window IS NULL AS moves, source, target,
     collect(CASE WHEN after > 0.5 THEN {layer: layer, chance: after * (1 - before)} END) AS new,
     collect(CASE WHEN before > 0.5 THEN {layer: layer, chance: before * (1 - after)} END) AS old
// A pair's links that ended are matched with those that appeared, unless the layers are time windows.
UNWIND CASE WHEN moves THEN [i IN range(0, size(new + old) - 1) WHERE i < size(new) OR i < size(old) | [new[i], old[i]]]
  ELSE [link IN new | [link, null]] + [link IN old | [null, link]] END AS step
WITH source, target, step[0] AS new, step[1] AS old
RETURN source, target, coalesce(new.layer, old.layer) AS layer,
       CASE WHEN old IS NULL THEN 'appeared' WHEN new IS NULL THEN 'ended' ELSE 'moved' END AS change,
       CASE WHEN new IS NOT NULL THEN old.layer END AS former_layer,
       CASE WHEN old IS NULL OR new.chance < old.chance THEN new.chance ELSE old.chance END AS chance
ORDER BY source, target, layer
