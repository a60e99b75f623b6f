"""What is asked of a result: properties, centralities, processes, plans of observation, and audits."""
