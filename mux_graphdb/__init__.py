"""Reconstruct the layers of a multiplex network from its aggregate and a few observations.

`reconstruct` works on tables and graphs, and needs no database. `connect` opens Neo4j, where each `mux` command is a
method.
"""

from typing import Any

import lazy_loader

# Each name of `__init__.pyi` is loaded on first use, so that `mux --help` does not wait for pandas.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version("mux-graphdb")
    return _load(name)
