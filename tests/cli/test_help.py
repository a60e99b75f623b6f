import inspect
import re

import typer

from mux_graphdb import Database, ReadOptions
from mux_graphdb.cli import app
from mux_graphdb.cli.app import TASKS


def test_help_lists_every_command_once_under_its_task(mux):
    commands = typer.main.get_command(app).commands
    assert sorted(name for names in TASKS.values() for name in names) == sorted(commands)
    shown = mux("--help").out
    assert sorted(re.findall(r"(?m)^  (\w+)  +[A-Z]", shown)) == sorted(commands)
    assert "Every job:\n  demo " in shown


def test_each_argument_of_an_import_is_a_flag_with_its_help(mux):
    arguments = {*inspect.signature(Database.import_links).parameters, *inspect.signature(ReadOptions).parameters}
    flags = {flag.name: flag for flag in typer.main.get_command(app).commands["import"].params}
    shown = " ".join(mux("import", "--help").out.split())
    for name in arguments - {"db", "name", "sources", "options"}:
        assert flags[name].help.endswith("."), name
        assert f" --{name.replace('_', '-')} " in shown
    assert "--keep-last <int> Retire all but so many of the latest windows." in shown
    assert "--directed / --undirected" in shown
