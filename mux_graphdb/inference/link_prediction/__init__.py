"""Link prediction: the edges that the aggregate has missed, and the links of the next time window."""
