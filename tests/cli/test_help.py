import re

import typer

from mux_graphdb.cli import app
from mux_graphdb.cli.app import TASKS


def test_help_lists_every_command_once_under_its_task(mux):
    commands = typer.main.get_command(app).commands
    assert sorted(name for names in TASKS.values() for name in names) == sorted(commands)
    shown = mux("--help").out
    assert sorted(re.findall(r"(?m)^  (\w+)  +[A-Z]", shown)) == sorted(commands)
    assert "Every job:\n  demo " in shown
