"""The HTML report of a stored network."""

from __future__ import annotations

import os
from pathlib import Path

from mux_graphdb import progress
from mux_graphdb.api.reconstructing import Reconstructing
from mux_graphdb.formats.writing import save
from mux_graphdb.inference.labelling import labelling_of
from mux_graphdb.inference.validation import against_truth
from mux_graphdb.store.simulations import read_simulations
from mux_graphdb.store.writing import reading

_CROSS_VALIDATED_CELLS = 300_000  # beyond this the refits would take minutes


class Reporting(Reconstructing):
    def report(self, name: str, path: str | os.PathLike[str], plot: str | os.PathLike[str] | None = None) -> Path:
        """Write one HTML file that works offline and, to `plot`, a figure of the aggregate and its layers."""
        from mux_graphdb.report.figures import save_figure  # matplotlib is slow to load
        from mux_graphdb.report.page import report_page

        with reading(self.connection, name, result=True) as network:
            found, truth = self.result(name).fit, self.truth(name)
            simulations = read_simulations(self.connection, network)
        evaluation = against_truth(found, truth) if truth else None
        has_absences = labelling_of(found.evidence).regime not in ("none", "links")
        if not truth and has_absences and found.reliability.size <= _CROSS_VALIDATED_CELLS:
            evaluation = self.evaluate(name, cross_validation=True)
        with progress.task("Drawing the report"):
            page = report_page(name, found, network.status == "stale", evaluation, truth, simulations)
            if plot:
                save_figure(found, plot)
        return save(path, page.encode())
