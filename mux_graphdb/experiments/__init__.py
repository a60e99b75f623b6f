"""Generated networks, and sweeps over grids of cases."""
