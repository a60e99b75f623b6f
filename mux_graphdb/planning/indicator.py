"""The discrimination indicator of Wu et al., which forecasts the accuracy of their EM on two layers.

The number of node pairs cancels in rho * H, so the entropy is given per pair of nodes, and rho is scaled to match.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike
from scipy.special import entr

from mux_graphdb.choices import RatioForm
from mux_graphdb.errors import InputError, check_choice, check_range
from mux_graphdb.model import Fit, Floats, Multiplex

FRACTIONS = np.linspace(0, 1, 21).round(2)
_MOST_LAYERS = 600


@dataclass(frozen=True)
class LayerPair:
    """What sets two layers apart. The first is the sparser. With arrays for numbers, it stands for many pairs."""

    ratio: float  # of the mean degrees, r
    overlap: float  # the Jaccard index of the links, v
    cosine: float  # of the degree sequences
    heterogeneity: float | None = None  # the ratio of the degrees' variances
    first: str = "sparser"
    second: str = "denser"

    def __post_init__(self) -> None:
        for name in ("ratio", "overlap", "cosine"):
            value = getattr(self, name)
            for extreme in (value.min(), value.max()) if isinstance(value, np.ndarray) else (value,):
                check_range(f"--{name}", extreme, 0, 1)

    def entropies(self, fraction: ArrayLike, form: RatioForm = "power") -> tuple[Floats, Floats, Floats]:
        """The estimate of r at each observed fraction, and each layer's entropy in nats."""
        check_choice("--ratio-form", form, RatioForm)
        c, r = np.asarray(fraction, float), np.maximum(self.ratio, 1e-12)
        unseen = (1 - r) * (1 - np.sqrt(c)) ** (2 / r)
        ratio, overlap = r**c if form == "power" else (2 * r + unseen) / (2 - unseen), c * self.overlap
        first, second = (np.minimum(p / (1 + ratio), 1) for p in (overlap + ratio, 1 + overlap * ratio))
        return ratio, entr(first) + entr(1 - first), entr(second) + entr(1 - second)

    def rho(self, fraction: ArrayLike, exponent: float | Floats | None = None) -> Floats:
        c = np.asarray(fraction, float)
        told = np.where(c > 0, c ** (self.cosine if exponent is None else exponent), 0)
        return np.asarray((1 - (1 - self.overlap) / (1 + self.overlap) * told) / (4 * np.log(2)))

    def curve(
        self, fractions: ArrayLike = FRACTIONS, exponent: float | Floats | None = None, form: RatioForm = "power"
    ) -> pd.DataFrame:
        """The indicator 1 - rho * H by observed fraction. The exponent s is the cosine unless it is given."""
        c = np.atleast_1d(np.asarray(fractions, float))
        for fraction in (c.min(), c.max()):
            check_range("--fraction", fraction, 0, 1)
        ratio, first, second = self.entropies(c, form)
        rho, entropy = self.rho(c, exponent), first + second
        return pd.DataFrame(
            {"fraction": c, "ratio_estimate": ratio, "entropy": entropy, "rho": rho, "indicator": 1 - rho * entropy}
        )

    def fit_exponent(self, fractions: ArrayLike, accuracies: ArrayLike, form: RatioForm = "power") -> float:
        """The s with which the indicator is nearest to measured accuracies, by least squares."""

        def miss(exponent: float) -> float:
            return float(((self.curve(fractions, exponent, form)["indicator"] - np.asarray(accuracies)) ** 2).sum())

        return float(scipy.optimize.minimize_scalar(miss, bounds=(0, 5), method="bounded").x)


def layer_pairs(network: Multiplex | Fit) -> list[LayerPair]:
    """Each pair of layers that have links: as they are in a truth, or as a reconstruction expects them."""
    if isinstance(network, Multiplex):
        names, q, degree = network.layers, network.member.astype(float), network.degrees
        both, variance = q.T @ q, np.zeros(len(names))
    else:
        evidence, q = network.evidence, network.reliability
        names, degree, variance = evidence.layers, evidence.per_node(network.degree), network.degree_variance.sum(0)
        # One link of an edge is certain, and only what its reliabilities hold beyond that can be shared.
        first = q / np.maximum(q.sum(1, keepdims=True), 1) * (q < 1).all(1, keepdims=True)
        more = np.clip((q - first) / np.maximum(1 - first, 1e-12), 0, 1)
        both = first.T @ more + more.T @ first + more.T @ more - (first * more).T @ more - more.T @ (first * more)
    links, products = q.sum(0), degree.T @ degree
    squares = np.diag(products) + variance
    spread = squares / len(degree) - degree.mean(0) ** 2
    order = [at for at in np.argsort(links, kind="stable") if links[at] > 0]
    if len(order) < 2:
        raise InputError("This needs two layers that have links.")
    if len(order) > _MOST_LAYERS:
        raise InputError(
            f"{len(order):,} layers have {len(order) * (len(order) - 1) // 2:,} pairs, and the limit is the pairs of "
            f"{_MOST_LAYERS}. Make a network of some of them with `mux subset --layers`."
        )
    return [
        LayerPair(
            ratio=float(links[a] / links[b]),
            overlap=float(np.clip(both[a, b] / (links[a] + links[b] - both[a, b]), 0, 1)),
            cosine=float(min(products[a, b] / np.sqrt(squares[a] * squares[b]), 1)),
            heterogeneity=float(spread[a] / spread[b]) if spread[b] > 0 else None,
            first=names[a],
            second=names[b],
        )
        for at, a in enumerate(order)
        for b in order[at + 1 :]
    ]


@dataclass(frozen=True, eq=False)
class Indicator:
    """The paper's forecast of its EM's accuracy, for each pair of layers.

    Attributes:
        source: what it was computed from: "numbers", "truth" or "observations".
        fraction: the observed share that `pairs` is for.
        exponent_from: whether s is the "cosine", was "given", or was "fitted".
        pairs: a row per pair of layers, with its ratio, overlap, cosine, exponent, entropy, rho and indicator.
        curve: the same at fractions from 0 to 1.
    """

    source: str
    fraction: float
    exponent_from: str
    pairs: pd.DataFrame
    curve: pd.DataFrame

    def __repr__(self) -> str:
        return f"<Indicator: {self.indicator:.3f} at a fraction of {self.fraction:g}>"

    @property
    def indicator(self) -> float:
        """The mean over the pairs."""
        return float(self.pairs["indicator"].mean())

    def to_dict(self) -> dict[str, object]:
        """What `mux indicator --json` prints.

        Returns:
            The attributes and, if there is one pair of layers, its values.
        """
        alone = self.pairs.to_dict("records")[0] if len(self.pairs) == 1 else {}
        return {**alone, **vars(self), "indicator": self.indicator}

    @classmethod
    def of(
        cls, exponents: dict[LayerPair, float], fraction: float, form: RatioForm, source: str, exponent_from: str
    ) -> Indicator:
        """Compute the indicator.

        Args:
            exponents: s, for each pair of layers.
            fraction: the observed share.
            form: the estimate of r.
            source: what the pairs were measured on.
            exponent_from: where s came from.

        Returns:
            Its values at that fraction, and its curves.
        """
        pairs = pd.DataFrame([vars(pair) | {"exponent": s} for pair, s in exponents.items()])

        def at(fractions: ArrayLike) -> pd.DataFrame:
            rows = pairs.loc[pairs.index.repeat(np.size(fractions))].reset_index(drop=True)
            every = LayerPair(*(rows[name].to_numpy() for name in ("ratio", "overlap", "cosine")))
            curves = every.curve(np.tile(fractions, len(pairs)), rows["exponent"].to_numpy(), form)
            return curves.join(rows).set_index(["first", "second"]).reset_index()

        curve = at(FRACTIONS).drop(columns=["ratio", "overlap", "cosine", "heterogeneity", "exponent"])
        return cls(source, fraction, exponent_from, at(fraction), curve)


def indicator(
    ratio: float,
    overlap: float,
    fraction: float,
    cosine: float,
    exponent: float | None = None,
    form: RatioForm = "power",
) -> Indicator:
    """Forecast the accuracy of the paper's EM on two layers, from four numbers.

    Args:
        ratio: r, the sparser layer's mean degree over the denser one's.
        overlap: v, the Jaccard index of their links.
        fraction: c, the share that is observed.
        cosine: of their degree sequences.
        exponent: s. The default is the cosine.
        form: which of the paper's two estimates of r to use.

    Returns:
        The indicator at that fraction, and as a curve.

    Raises:
        InputError: if one of the four is not between 0 and 1.

    Examples:
        >>> import mux_graphdb
        >>> mux_graphdb.indicator(ratio=0.5, overlap=0.1, fraction=0.25, cosine=0.8)
        <Indicator: 0.637 at a fraction of 0.25>
    """
    if exponent is not None:
        check_range("--exponent", exponent, 0)
    exponents = {LayerPair(ratio, overlap, cosine): cosine if exponent is None else exponent}
    return Indicator.of(exponents, fraction, form, "numbers", "cosine" if exponent is None else "given")
