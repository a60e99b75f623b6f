"""A sweep's specification.

name = "accuracy"                  # default: the file's
networks = ["london"]              # stored, with a truth
regimes = ["cells"]
fractions = [0.1, [0.0, 0.4]]      # one number, or one per layer
models = ["auto", "configuration"]
seeds = [0, 1]
measures = ["scores", "walk"]

[[generate]]                       # the arguments of mux_graphdb.generate; a list makes a grid
nodes = 1000
ratio = [0.25, 1.0]

[walk]                             # the arguments of a process, and samples
steps = 100
"""

from __future__ import annotations

import inspect
import math
import os
import tomllib
from dataclasses import dataclass, field, fields
from itertools import product
from typing import Any

from mux_graphdb import limits
from mux_graphdb.batch.cases import MEASURES, PROCESSES, Case, process_of
from mux_graphdb.choices import Model, Regime
from mux_graphdb.errors import InputError, check_choice, check_range
from mux_graphdb.formats.files import File, open_path
from mux_graphdb.inference.fitting import FitOptions
from mux_graphdb.paths import lasting_name
from mux_graphdb.synthetic.generators import generate


@dataclass(frozen=True)
class Spec:
    """A sweep's grid. There is a case for each network, regime, fraction, model, seed and measure.

    Args:
        name: under which finished cases are stored.
        networks: the names of stored ones that have a truth.
        generate: arguments of `mux_graphdb.generate`, in which a list makes a grid.
        regimes: how observations are drawn.
        fractions: each is one number, or a list with one per layer.
        models: those to fit.
        seeds: of the draws and fits.
        measures: "scores", "roc", "degrees", "properties", "bound", "indicator", "percolation", "walk" or "spread".
        options: by the name of a process, its arguments and `samples`.
        file: the path that it was read from, which tells it from another of the same name.

    Raises:
        InputError: if there is no network, a value is wrong, or the grid is too large.
    """

    name: str
    networks: list[str] = field(default_factory=list)
    generate: list[dict[str, Any]] = field(default_factory=list)
    regimes: list[Regime] = field(default_factory=lambda: ["cells"])
    fractions: list[Any] = field(default_factory=lambda: [0.25])
    models: list[Model] = field(default_factory=lambda: ["auto"])
    seeds: list[int] = field(default_factory=lambda: [0])
    measures: list[str] = field(default_factory=lambda: ["scores"])
    options: dict[str, dict[str, Any]] = field(default_factory=dict)
    file: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        if isinstance(self.networks, str):
            raise InputError("networks is one text; give a list of names.")
        if not (self.networks or self.generate) or not all(
            isinstance(name, str) for name in (self.name, *self.networks)
        ):
            raise InputError('A sweep needs networks = ["name", ...] or a [[generate]] table, with names as text.')
        grid = math.prod(map(len, (self.regimes, self.fractions, self.models, self.seeds, self.measures)))
        generated = sum(math.prod(len(_listed(values)) for values in table.values()) for table in self.generate)
        check_range("The number of cases", grid * (len(self.networks) + generated), 1, limits.CASES)
        for regime in self.regimes:
            check_choice("A regime", regime, Regime)
        for measure in self.measures:
            check_choice("A measure", measure, MEASURES)
        for fraction in (share for given in self.fractions for share in _listed(given)):
            check_range("A fraction", fraction, 0, 1)
        for model, seed in product(self.models, self.seeds):
            FitOptions(model, seed)
        for name, options in self.options.items():
            process_of(name, options)
        for table in self.generate:
            inspect.signature(generate).bind(**table)

    def generated(self) -> dict[str, dict[str, Any]]:
        """List the networks to generate.

        Returns:
            The arguments of each, by a name made of them.
        """
        grids = [
            dict(zip(table, values, strict=True))
            for table in self.generate
            for values in product(*map(_listed, table.values()))
        ]
        return {" ".join(f"{key}={value}" for key, value in ({"kind": "er"} | given).items()): given for given in grids}

    def cases(self, network: str) -> list[Case]:
        """List the cases of one network.

        Args:
            network: its name.

        Returns:
            A case for each point of the grid.
        """
        grid = product(self.regimes, self.fractions, self.models, self.seeds, self.measures)
        return [
            Case(network, regime, fraction, model, seed, measure, self.options.get(measure, {}))
            for regime, fraction, model, seed, measure in grid
        ]


def read_spec(path: str | os.PathLike[str]) -> Spec:
    file = open_path(path)
    if not isinstance(file, File):
        raise InputError(f"{path} is a folder. Name a .toml file.")
    text = file.text()
    try:
        given = tomllib.loads(text)
        options = {name: given.pop(name) for name in PROCESSES if name in given}
        name = given.pop("name", file.base.removesuffix(".toml"))
        known = [part.name for part in fields(Spec) if part.name not in ("options", "file")]
        lists = {key if key in known else f"{key}s": _listed(value) for key, value in given.items()}
        if unknown := sorted(key for key in given if key not in known and f"{key}s" not in known):
            raise InputError(f"there is no key {unknown[0]!r}. The keys: {', '.join([*known, *PROCESSES])}.")
        return Spec(name, **lists, options=options, file=lasting_name(path))
    except (ValueError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{file.name}: {error}") from None


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
