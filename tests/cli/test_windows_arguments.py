"""The command as Windows starts it: the shell has expanded nothing, and Typer takes that for its own job."""

import json
import os
import subprocess
import sys

import pytest

from mux_graphdb import paths

AS_ON_WINDOWS = """
import os, types, typer.core
from mux_graphdb import cli, paths
typer.core.os = types.SimpleNamespace(**vars(os) | {"name": "nt"})
paths.SHELL_EXPANDS = False
cli.main()
"""


def run(*arguments, **variables):
    command = [sys.executable, "-c", AS_ON_WINDOWS, *arguments, "--json"]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_parameters_and_patterns_stay_but_the_home_folder_is_found(db, write, tmp_path):
    write("x=town-a.csv", "")
    write("me/settings.env", "")
    query = ["query", "RETURN $USERNAME AS user, $x AS x", "-p", "USERNAME=ada", "-p", "x=town-*"]
    homes = dict.fromkeys(("HOME", "USERPROFILE"), str(tmp_path / "me"))
    assert run("--env-file", "~/settings.env", *query, USERNAME="other", **homes) == [{"user": "ada", "x": "town-*"}]


def test_import_expands_wildcards_only_where_the_shell_does_not(db, mux, write, net, monkeypatch):
    for name, row in {"in[1]/a.csv": "a,b", "in[1]/b.csv": "b,c", "in1/c.csv": "c,d"}.items():
        write(name, f"source,target\n{row}\n")
    monkeypatch.setattr(paths, "SHELL_EXPANDS", True)
    assert "There is no file" in mux("import", net, "in1/*.csv", code=2).err
    monkeypatch.setattr(paths, "SHELL_EXPANDS", False)
    assert "*.tsv" in mux("import", net, "*.tsv", code=2).err
    mux("import", net, "in[1]/*.csv")
    assert db.query("MATCH (n:MuxNode) RETURN n.id AS id ORDER BY id") == [{"id": name} for name in "abc"]


@pytest.mark.parametrize(("pattern", "said"), [("*.dump", "Several files match"), ("c*.dump", "There is no file")])
def test_a_restore_takes_one_file(mux, write, monkeypatch, pattern, said):
    monkeypatch.setattr(paths, "SHELL_EXPANDS", False)
    write("a.dump", "")
    write("b.dump", "")
    assert said in mux("db", "restore", pattern, "--yes", code=2).err
