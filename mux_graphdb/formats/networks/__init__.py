"""A module per format of networks. Each has a line in `formats.registry`."""
