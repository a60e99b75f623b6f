"""Properties and processes on stored networks."""

from __future__ import annotations

from collections.abc import Sequence

from mux_graphdb.api.networks import Networks
from mux_graphdb.dynamics.properties import Properties, properties
from mux_graphdb.dynamics.simulation import Network, Process, Simulation, simulate
from mux_graphdb.errors import InputError, check_choice, warn
from mux_graphdb.store.simulations import write_simulation
from mux_graphdb.store.writing import reading, writing

VIEWS = ("truth", "reconstruction", "aggregate")


class Simulating(Networks):
    def properties(self, name: str, on: Sequence[str] = (), samples: int = 50, seed: int = 0) -> Properties:
        """Degrees, clustering, paths and overlap. `on` chooses among `VIEWS`; the default is all that there are."""
        with reading(self.connection, name):
            networks = self._views(name, on)
        return properties(networks, samples, seed)

    def simulate(
        self, name: str, process: Process, on: Sequence[str] = (), samples: int = 20, seed: int = 0, write: bool = False
    ) -> Simulation:
        """Run a `Percolation`, `Walk` or `Spread`. With `write`, store its curves and each node's outcome."""
        with reading(self.connection, name) as seen:
            networks = self._views(name, on)
        found = simulate(process, networks, samples, seed)
        if write:
            with writing(self.connection, name) as writer:
                writer.network.require_inputs()
                write_simulation(writer, found, seen)
        return found

    def _views(self, name: str, on: Sequence[str]) -> dict[str, Network]:
        on = [on] if isinstance(on, str) else on
        for view in on:
            check_choice("--on", view, VIEWS)
        found: dict[str, Network] = {}
        if "truth" in (on or VIEWS) and (truth := self.truth(name)):
            found["truth"] = truth
        elif "truth" in on:
            raise InputError(f"{name!r} has no truth. Import one with --truth, or leave --on truth out.")
        if not on and self.show(name)["status"] == "new":
            warn(f"{name!r} has no reconstruction yet. To simulate that too, run: mux reconstruct {name}")
        elif "reconstruction" in (on or VIEWS):
            found["reconstruction"] = self.result(name).fit
        if "aggregate" in (on or VIEWS):
            found["aggregate"] = self.evidence(name)
        return found
