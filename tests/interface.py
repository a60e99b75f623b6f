"""The public functions, classes and methods."""

import importlib
import inspect

import mux_graphdb

# The manual names these beside what the package exports.
ELSEWHERE = {
    "report.plots": "plot_roc plot_calibration plot_degrees plot_indicator plot_budget plot_forecast plot_accuracy "
    "plot_simulation plot_closure plot_stations plot_sweep",
    "report.figures": "plot_network save_figure",
    "server": "PrivateServer",
    "server.backup": "backup restore",
}
# Users need only these methods of such classes. The others are the library's own machinery.
ONLY = {"Multiplex": ["adjacency"], "server.PrivateServer": ["start", "stop", "status"]}
ONLY |= {name: [] for name in ("Evidence", "Percolation", "Walk", "Spread", "Closure", "CriticalStations")}


def exported():
    """Each public function and class, by its name below `mux_graphdb`."""
    found = {name: getattr(mux_graphdb, name) for name in mux_graphdb.__all__}
    for module, names in ELSEWHERE.items():
        loaded = importlib.import_module(f"mux_graphdb.{module}")
        found |= {f"{module}.{name}": getattr(loaded, name) for name in names.split() if hasattr(loaded, name)}
    return found


def documented():
    """Those, and the methods that users call."""
    found = exported()
    for name, value in exported().items():
        for member in ONLY.get(name, dir(value)) if inspect.isclass(value) else ():
            if not member.startswith("_") and inspect.isfunction(getattr(value, member)):
                found[f"{name}.{member}"] = getattr(value, member)
    return found
