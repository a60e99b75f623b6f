"""Sweeps over grids of cases, on this machine or a Dask cluster."""
