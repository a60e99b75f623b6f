"""One colour per layer, by its place in the network's order of layers: the same in figures, reports and Browser."""

from __future__ import annotations

from collections.abc import Sequence

from matplotlib import colormaps
from matplotlib.colors import to_hex

# The palette of Okabe and Ito, without its yellow and black. Readers with any common colour blindness tell these apart.
_DISTINCT = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
VIEWS = {"truth": "#222222", "reconstruction": "#5E3C99", "aggregate": "#999999"}


def layer_colours(layers: Sequence[str]) -> dict[str, str]:
    """More layers than can be told apart by hue get a ramp of lightness, which also shows their order."""
    if len(layers) <= len(_DISTINCT):
        return dict(zip(layers, _DISTINCT, strict=False))
    return {layer: to_hex(colormaps["viridis"](0.85 * at / (len(layers) - 1))) for at, layer in enumerate(layers)}
