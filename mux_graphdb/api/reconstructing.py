"""Observing, reconstructing and evaluating stored networks."""

from __future__ import annotations

from typing import Any

from mux_graphdb.api.networks import EVIDENCE, Networks
from mux_graphdb.api.result import Result
from mux_graphdb.errors import InputError
from mux_graphdb.inference.fitting import fit
from mux_graphdb.inference.frequency import frequency_guess
from mux_graphdb.inference.scores import Evaluation, compare
from mux_graphdb.ingest.arrays import to_evidence, to_truth, with_drawn
from mux_graphdb.ingest.difference import difference
from mux_graphdb.store.changes import write_changes
from mux_graphdb.store.pull import pull
from mux_graphdb.store.results import write_result
from mux_graphdb.store.writing import writing
from mux_graphdb.synthetic.observe import Fraction, observe


class Reconstructing(Networks):
    def observe(self, name: str, fraction: Fraction, regime: str = "cells", seed: int = 0) -> dict[str, Any]:
        """Draw observations from the truth, in place of those drawn before. The user's own stay."""
        with writing(self.connection, name) as writer:
            network = writer.network
            network.require_inputs("observe")
            old = pull(self.connection, network, ["links", "observed"])
            if old.links.empty:
                raise InputError(f"{name!r} has no truth to draw from. Import all its links with --truth.")
            drawn = observe(to_truth(old), fraction, regime, seed, network.rules.aggregation)
            changes = difference(old, with_drawn(old, drawn))
            if any(map(len, changes.values())) or "observe" in network.pending:
                network.revision += 1
                writer.begin("observe")
                write_changes(writer, changes, "Writing observations to Neo4j")
                writer.finish("observe")
        return {
            "network": name,
            "regime": regime,
            "observations": int(drawn.seen.sum()),
            "present": int((drawn.state > 0).sum()),
            "cells": drawn.state.size,
            "by_layer": dict(zip(drawn.layers, drawn.seen.sum(0).tolist(), strict=True)),
        }

    def reconstruct(self, name: str, model: str = "auto", seed: int = 0, *, restarts: int = 3) -> Result:
        """Fit the network and store the result, in place of the former one."""
        with writing(self.connection, name) as writer:
            writer.network.require_inputs()
            evidence = to_evidence(pull(self.connection, writer.network, EVIDENCE))
            result = Result(fit(evidence, model, seed, restarts))
            write_result(writer, result.fit, result.summary())
            writer.finish("reconstruct")
        return result

    def evaluate(self, name: str) -> Evaluation:
        """Score the stored result against the truth, over the cells that were not observed."""
        found, truth = self.result(name).fit, self.truth(name)
        assert truth is not None
        evidence = found.evidence
        return compare(
            evidence.layers, truth.on(evidence), found.reliability, frequency_guess(evidence), evidence.scored, "truth"
        )
