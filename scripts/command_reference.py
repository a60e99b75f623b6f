"""Print the reference of the commands, from their help.

python scripts/command_reference.py > docs/commands.md
"""

import inspect
import re
import sys
from itertools import chain

import typer

from mux_graphdb.cli import app
from mux_graphdb.cli.app import TASKS

SHARED = ("--json", "--csv", "--plot", "--seed")
HEAD = """# Commands

Written by `scripts/command_reference.py`. Where a command takes them, `--json` and `--csv` print for programs,
`--plot FILE` draws a PNG, SVG or PDF, and `--seed` (default 0) fixes the random numbers.
"""


def section(name, command):
    summary, _, example = inspect.cleandoc(command.help).partition("Example: ")
    options = [option for option in command.params if option.param_type_name == "option"]
    arguments = [argument.metavar or argument.name.upper() for argument in command.params if argument not in options]
    shared = [f"[{option.opts[0]}]" for option in options if option.opts[0] in SHARED]
    lines = [f"## {name}", "", " ".join(summary.split()), ""]
    if example:
        lines += ["```sh", *dict.fromkeys([" ".join([name, *arguments, *shared]), example.strip()]), "```", ""]
    if own := [option for option in options if option.opts[0] not in SHARED]:
        lines += ["| Option | Default | Meaning |", "|---|---|---|"]
        for option in own:
            value = option.metavar or "".join(
                re.findall(r"<(\S+\|\S+)>", option.get_help_record(typer.Context(command))[0])
            )
            flag = " ".join(["/".join([option.opts[0], *option.secondary_opts]), *filter(None, [value])])
            default = "" if option.default is None or isinstance(option.default, bool) else str(option.default)
            lines.append(
                "| " + " | ".join(cell.replace("|", "\\|") for cell in (f"`{flag}`", default, option.help)) + " |"
            )
        lines.append("")
    children = getattr(command, "commands", {})
    for child in chain.from_iterable(TASKS.values()) if name == "mux" else children:
        lines += section(f"{name} {child}", children[child])
    return lines


if __name__ == "__main__":
    sys.stdout.reconfigure(encoding="utf-8", newline="\n")
    print("\n".join([HEAD, *section("mux", typer.main.get_command(app))]).rstrip())
