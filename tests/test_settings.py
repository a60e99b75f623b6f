import os

import pytest

from mux_graphdb import InputError
from mux_graphdb.settings import load_settings

AURA = """# Wait 60 seconds before connecting
NEO4J_URI=neo4j+s://example.invalid
NEO4J_USERNAME=a1b2
NEO4J_PASSWORD=pa${ss}_w-rd
NEO4J_DATABASE=a1b2
AURA_INSTANCENAME=Free instance
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_credentials_file_is_read_as_it_is(write, encoding, line_end):
    write(".env", AURA.replace("\n", line_end).encode(encoding))
    found = load_settings()
    assert (found.uri, found.username, found.database) == ("neo4j+s://example.invalid", "a1b2", "a1b2")
    assert found.password == "pa${ss}_w-rd"
    assert found.password not in repr(found)


def test_arguments_then_environment_then_file(write, monkeypatch):
    path = write("aura.txt", AURA)
    monkeypatch.setenv("NEO4J_USERNAME", "environment")
    monkeypatch.setenv("NEO4J_DATABASE", "environment")
    found = load_settings(database="argument", env_file=path)
    assert (found.database, found.username, found.uri) == ("argument", "environment", "neo4j+s://example.invalid")


@pytest.mark.parametrize("line", ["NEO4J_PASSWORD: hunter2", "MUX_HOME=~/\0hunter2"])
def test_a_setting_that_cannot_be_read_is_not_skipped(write, line):
    write(".env", f"A=1\n\n{line}\n")
    with pytest.raises(InputError, match="line 3") as refusal:
        load_settings()
    assert "hunter2" not in str(refusal.value)


def test_a_folder_under_the_home_of_no_user_is_refused(monkeypatch):
    monkeypatch.setenv("MUX_HOME", "~no-such-user/mux")
    with pytest.raises(InputError, match="MUX_HOME is '~no-such-user/mux'"):
        load_settings()


def test_the_environments_login_never_goes_to_an_address_that_only_a_found_file_gave(write, monkeypatch):
    write(".env", "NEO4J_URI=bolt://example.invalid\n")
    monkeypatch.setenv("NEO4J_USER", "me")
    monkeypatch.setenv("NEO4J_PASSWORD", "secret")
    found = load_settings()
    assert (found.uri, found.username, found.password) == ("bolt://example.invalid", None, None)
    assert load_settings(env_file=".env").password == load_settings("bolt://mine.invalid").password == "secret"


def test_a_command_names_the_server_once_if_it_writes(db, mux, net, write, monkeypatch):
    rows = write("a.csv", "source,target\na,b\n")
    assert mux("import", net, rows).err.count(f"{db.connection.address}, which the environment names") == 1
    assert "Writing to" not in mux("show", net).err
    settings = write(".env", "".join(f"{key}={os.environ[key]}\n" for key in ("NEO4J_URI", "NEO4J_PASSWORD")))
    monkeypatch.delenv("NEO4J_URI")
    assert f"which {settings} names" in mux("drop", net, "--yes").err
