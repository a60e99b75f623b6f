// The history of a network's imports.
// $network: text - the network's name
MATCH (i:MuxImport {network: $network}) USING INDEX SEEK i:MuxImport(network)
RETURN i.revision AS revision, toString(datetime.truncate('second', i.at)) AS at, i.mode AS mode, i.sources AS sources,
       i.rows AS rows, i.added AS added, i.updated AS updated, i.removed AS removed, i.corrected AS corrected,
       i.repeats AS repeats
ORDER BY i.at
