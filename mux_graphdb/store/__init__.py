"""All Bolt traffic: the schema, imports, pulls and write-backs."""
