"""Generated networks, and observations drawn from a truth."""
