"""Analyses of posterior samples: properties, centralities, communities, changes and dynamical processes."""
