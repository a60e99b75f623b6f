"""The public interface as data. `python tests/interface.py > tests/released.json` records that of a release."""

import inspect
import json

import typer

import mux_graphdb
from mux_graphdb.cli import app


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
    for name in mux_graphdb.__all__:
        value = getattr(mux_graphdb, name)
        is_error = inspect.isclass(value) and issubclass(value, Exception)
        found[name] = None if is_error else parameters(value)
        for member, part in inspect.getmembers(value) if inspect.isclass(value) and not is_error else ():
            if not member.startswith("_"):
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
