// The history of a network's reconstructions.
// $network: text - the network's name
MATCH (run:MuxRun {network: $network}) USING INDEX SEEK run:MuxRun(network)
RETURN run.number AS run, toString(datetime.truncate('second', run.at)) AS at, run.model AS model, run.seed AS seed,
       run.revision AS revision, run.observed_cells AS observed_cells, run.expected_error AS expected_error,
       run.expected_edge_error AS expected_edge_error, run.accuracy AS accuracy, run.new_labels AS new_labels,
       run.new_label_error AS new_label_error, run.drifted AS drifted
ORDER BY run
