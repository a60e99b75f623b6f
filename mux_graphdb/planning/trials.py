"""Try out a plan of observation: hide a known network, or samples of a reconstructed one, and count the errors."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mux_graphdb import limits
from mux_graphdb.choices import Model, Regime
from mux_graphdb.dynamics.sampling import sample
from mux_graphdb.errors import InputError, MuxWarning, check_choice, check_range
from mux_graphdb.inference.fitting import FitOptions, fit
from mux_graphdb.model import Evidence, Fit, Floats, Multiplex
from mux_graphdb.model.fit import calls
from mux_graphdb.parallel import map_tasks
from mux_graphdb.synthetic.observe import observe


@dataclass(frozen=True, eq=False)
class ObservationTrials:
    """Simulated observations of one network, each followed by a fit."""

    network: Multiplex | Fit
    known: Evidence | None = None  # gives the rule of aggregation, the attributes, the weights and the order of layers
    model: Model = "auto"
    regime: Regime = "cells"
    repeats: int = 4
    seed: int = 0

    def __post_init__(self) -> None:
        check_choice("--model", self.model, Model)
        check_choice("--regime", self.regime, Regime)
        check_range("--repeats", self.repeats, 2, limits.SAMPLES)
        if self.known is not None and self.known.rule.unknown_off_aggregate:
            raise InputError(
                "Plans are simulated under OR and SUM, where the cells to observe are those of the aggregate."
            )

    def run(self, plans: Sequence[Floats]) -> pd.DataFrame:
        """A row per plan (a fraction per layer) and repeat. All plans meet the same networks and random numbers."""
        tasks = [(at, plan, repeat) for at, plan in enumerate(plans) for repeat in range(self.repeats)]
        return pd.DataFrame(map_tasks(self._trial, tasks, "Simulating observations"))

    @property
    def basis(self) -> str:
        return "truth" if isinstance(self.network, Multiplex) else "reconstruction"

    def _whole(self, seed: int | list[int]) -> Multiplex:
        network = self.network
        return network if isinstance(network, Multiplex) else sample(network, np.random.default_rng(seed))

    def _trial(self, task: tuple[int, Floats, int]) -> dict[str, float]:
        at, plan, repeat = task
        seed = self.seed * 1000 + repeat
        truth = self._whole([seed, 1])
        evidence = observe(truth, list(plan), self.regime, seed, self.known.aggregation if self.known else "or")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MuxWarning)
            q = fit(evidence.informed_by(self.known), FitOptions(self.model, seed, restarts=1, missing=0)).reliability
        wrong = float(np.abs(calls(q) - truth.member).sum())
        accuracy = 1 - wrong / max(int(evidence.scored.sum()), 1)
        return {
            "plan": at,
            "repeat": repeat,
            "wrong_cells": wrong,
            "accuracy": accuracy,
            "overall_accuracy": 1 - wrong / q.size,
        }

    def of_pair(self, first: str, second: str) -> ObservationTrials:
        """The paper's EM on two layers alone, which is what the indicator forecasts."""
        whole = self._whole(self.seed)
        member = whole.member[:, [whole.layer_position(first), whole.layer_position(second)]]
        pair = replace(whole, layers=(first, second), ends=whole.ends[member.any(1)], member=member[member.any(1)])
        return replace(self, network=pair, known=None, model="configuration")

    def by_fraction(self, fractions: Sequence[float]) -> pd.DataFrame:
        """Mean outcomes with the same fraction in each layer."""
        found = self.run([np.array([fraction]) for fraction in fractions]).drop(columns="repeat").groupby("plan")
        return (
            found.mean()
            .assign(accuracy_se=found["accuracy"].sem())
            .set_axis(pd.Index(fractions, name="fraction"))
            .reset_index()
        )
