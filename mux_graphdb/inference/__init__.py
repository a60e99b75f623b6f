"""From evidence to reliabilities: the aggregation rules, the models, and scores."""
