"""The public interface as data. `python tests/interface.py > tests/released.json` records that of a release."""

import importlib
import inspect
import json

import typer

import mux_graphdb
from mux_graphdb.cli import app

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
        for member in ONLY.get(name, vars(value)) if inspect.isclass(value) else ():
            if not member.startswith("_") and inspect.isfunction(getattr(value, member)):
                found[f"{name}.{member}"] = getattr(value, member)
    return found


def parameters(function):
    """Those that can be given by position, in order; all by name; and those that must be given."""
    found = [part for part in inspect.signature(function).parameters.values() if part.name != "self"]
    named = [part for part in found if part.kind not in (part.VAR_POSITIONAL, part.VAR_KEYWORD)]
    return {
        "positional": " ".join(part.name for part in found if part.kind <= part.VAR_POSITIONAL),
        "named": " ".join(part.name for part in named),
        "required": " ".join(part.name for part in named if part.default is part.empty),
    }


def interface():
    """By name: what a function, class or method takes, or a command's arguments and flags. None for other names."""
    found = {}
    for name, value in exported().items():
        is_builtin = inspect.isclass(value) and issubclass(value, Exception | dict | list)
        found[name] = None if is_builtin else parameters(value)
        if inspect.isclass(value) and not is_builtin:
            members = ONLY[name] if name.startswith("server") else dir(value)
            for member in (member for member in members if not member.startswith("_")):
                part = getattr(value, member)
                found[f"{name}.{member}"] = parameters(part) if inspect.isfunction(part) else None
    commands = [("mux", typer.main.get_command(app))]
    for name, command in commands:
        commands += [(f"{name} {word}", inner) for word, inner in getattr(command, "commands", {}).items()]
        flags = [flag for part in command.params for flag in (*part.opts, *part.secondary_opts)]
        found[name] = {
            "positional": " ".join(flag for flag in flags if not flag.startswith("-")),
            "named": " ".join(flag for flag in flags if flag.startswith("-")),
            "required": " ".join(part.opts[0] for part in command.params if part.required),
        }
    return found


if __name__ == "__main__":
    print("{\n" + ",\n".join(f"{json.dumps(name)}: {json.dumps(part)}" for name, part in interface().items()) + "\n}")
