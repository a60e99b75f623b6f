"""The private Neo4j: download, start, stop, back up."""

from mux_graphdb.server.process import PrivateServer, Running

__all__ = ["PrivateServer", "Running"]
