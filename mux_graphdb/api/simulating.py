"""Properties and processes on stored networks."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, partial

from mux_graphdb.api.networks import Networks
from mux_graphdb.dynamics.properties import Properties, properties
from mux_graphdb.dynamics.simulation import Network, Process, Simulation, simulate
from mux_graphdb.errors import InputError, check_choice, warn
from mux_graphdb.store import networks
from mux_graphdb.store.results import read_fit
from mux_graphdb.store.simulations import write_simulation
from mux_graphdb.store.writing import reading, writing

VIEWS = ("truth", "reconstruction", "aggregate")


class Simulating(Networks):
    def properties(self, name: str, on: Sequence[str] = (), samples: int = 50, seed: int = 0) -> Properties:
        """Degrees, clustering, paths and overlap. `on` chooses among `VIEWS`; the default is all that there are."""
        with reading(self.connection, name, result=True) as stored:
            views = self._views(stored, on)
        return properties(views, samples, seed)

    def simulate(
        self, name: str, process: Process, on: Sequence[str] = (), samples: int = 20, seed: int = 0, write: bool = False
    ) -> Simulation:
        """Run a `Percolation`, `Walk`, `Spread` or `Closure`. With `write`, store its curves and nodes' outcomes."""
        with reading(self.connection, name, result=True) as seen:
            views = self._views(seen, on)
            nodes = networks.node_names(self.connection, name)
        found = simulate(process, views, samples, seed, nodes)
        if write:
            with writing(self.connection, name) as writer:
                writer.network.require_inputs()
                write_simulation(writer, found, seen)
        return found

    def _views(self, stored: networks.Network, on: Sequence[str]) -> dict[str, Network]:
        name, on = stored.name, [on] if isinstance(on, str) else on
        evidence = cache(partial(self.evidence, name))
        for view in on:
            check_choice("--on", view, VIEWS)
        found: dict[str, Network] = {}
        if "truth" in (on or VIEWS) and (truth := self.truth(name)):
            found["truth"] = truth
        elif "truth" in on:
            raise InputError(f"{name!r} has no truth. Import one with --truth, or leave --on truth out.")
        if not on and stored.status == "new":
            warn(f"{name!r} has no reconstruction yet. To simulate that too, run: mux reconstruct {name}")
        elif "reconstruction" in (on or VIEWS):
            stored.require_result()
            found["reconstruction"] = read_fit(self.connection, stored, evidence())
        if "aggregate" in (on or VIEWS):
            found["aggregate"] = evidence()
        return found
