"""Edges that the aggregate lacks: those that were missed, and those of the next window."""
