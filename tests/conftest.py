"""One real Neo4j for each of the two workers, in a folder of its own. The user's settings and data are never touched.

MUX_TEST_LOCK names the lock of another Neo4j release, MUX_TEST_SCHEME=neo4j connects through routing, and
MUX_TEST_CYPHER=25 sets the database's default language.
"""

import os
import uuid
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import settings as hypothesis_settings

import mux_graphdb
from mux_graphdb.api.database import open_private
from mux_graphdb.cli import main
from mux_graphdb.server import PrivateServer, config
from mux_graphdb.server.jars import LOCK
from mux_graphdb.settings import load_settings
from tests.helpers import Outcome, set_language

hypothesis_settings.register_profile("quick", derandomize=True, max_examples=30, deadline=None, database=None)
hypothesis_settings.register_profile("long", max_examples=5_000, deadline=None, database=None)
hypothesis_settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture(scope="session", autouse=True)
def _quick_java():
    """The tests' servers do too little for Java's optimising compiler to repay the core that it takes."""
    usual = config.java_options
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(config, "java_options", lambda heap: [*usual(heap), "-XX:TieredStopAtLevel=1"])
        yield


@pytest.fixture(scope="session")
def user_settings():
    """For the user's cache of jars and their mirror."""
    return load_settings()


@pytest.fixture(autouse=True)
def _isolated(monkeypatch, tmp_path, user_settings):
    for key in [key for key in os.environ if key.startswith("NEO4J_")]:
        monkeypatch.delenv(key)
    monkeypatch.setenv("MUX_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("MUX_CACHE", str(user_settings.cache))
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def server(tmp_path_factory, user_settings):
    lock = Path(__file__).parents[1] / os.environ.get("MUX_TEST_LOCK", LOCK)
    private = PrivateServer(replace(user_settings, home=tmp_path_factory.mktemp("server"), heap="1g"), lock)
    private.start()
    if language := os.environ.get("MUX_TEST_CYPHER"):
        with open_private(private) as database:
            set_language(database, language)
    yield private
    private.stop()


@pytest.fixture
def db(server, monkeypatch):
    monkeypatch.setenv("NEO4J_URI", server.start().uri.replace("bolt", os.environ.get("MUX_TEST_SCHEME", "bolt")))
    monkeypatch.setenv("NEO4J_PASSWORD", server.password)
    with mux_graphdb.connect() as database:
        yield database


@pytest.fixture
def net():
    """A name that no other test uses."""
    return f"net-{uuid.uuid4().hex[:8]}"


@pytest.fixture
def mux(capsys):
    """Run the command line in this process, and check its exit code."""

    def run(*arguments, code=0):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        outcome = Outcome(*capsys.readouterr())
        assert ended.value.code == code, outcome.err
        return outcome

    return run


@pytest.fixture
def write(tmp_path):
    def make(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return make
