"""One real Neo4j for each of the two workers, in a folder of its own. The user's settings and data are never touched.

MUX_TEST_LOCK names the lock of another Neo4j release, MUX_TEST_SCHEME=neo4j connects through routing, and
MUX_TEST_CYPHER=25 sets the database's default language.
"""

import gc
import os
import uuid
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import settings as hypothesis_settings
from threadpoolctl import threadpool_limits

import mux_graphdb
from mux_graphdb import Database
from mux_graphdb.cli import main
from mux_graphdb.server import PrivateServer
from mux_graphdb.server import config as server_config
from mux_graphdb.server.jars import LOCK
from mux_graphdb.settings import load_settings
from tests.helpers import Outcome, set_language

hypothesis_settings.register_profile("quick", derandomize=True, max_examples=30, deadline=None, database=None)
hypothesis_settings.register_profile("long", max_examples=5_000, deadline=None, database=None)
hypothesis_settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


_CLEAR = "MATCH (n) WHERE NOT coalesce(n.network, n.name, '') = $kept DETACH DELETE n"

# A test's server spends most of its short life on loading classes and planning queries, so it is set up for that.
QUICK_JAVA = [
    "-XX:TieredStopAtLevel=1",
    "-XX:ReservedCodeCacheSize=240m",
    "-XX:MetaspaceSize=400m",
    "-Xmn500m",
    "-XX:+UnlockDiagnosticVMOptions",
    "-XX:-BytecodeVerificationRemote",
]
QUICK_NEO4J = "dbms.cypher.min_replan_interval=1h\ninternal.cypher.use_parameter_size=false\n"


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also run the tests that are marked slow, as CI does")


def pytest_configure(config):
    if not config.getoption("--all") and not config.option.markexpr:
        config.option.markexpr = "not slow"


def pytest_collection_modifyitems(items):
    """Long files come first. Last among those with a server come the ones that make it forget its plans, or stop it."""
    with_server = {item.path for item in items if "server" in item.fixturenames}
    turn = {
        "test_docs": -1,
        "test_interruptions": -1,
        "test_servers": 1,
        "test_faults": 2,
        "test_watch": 2,
        "test_backup": 3,
    }

    def place(item):
        return item.path not in with_server, turn.get(item.path.stem, 0), item.path, "slow" in item.keywords

    items.sort(key=place)


@pytest.fixture(scope="session", autouse=True)
def _quick():
    """The two test processes fill two cores already, so nothing is spread over further ones unless a test asks."""
    java_options, neo4j_conf = server_config.java_options, server_config.neo4j_conf
    with pytest.MonkeyPatch.context() as patch, threadpool_limits(1):
        patch.setattr(server_config, "java_options", lambda heap: java_options(heap) + QUICK_JAVA)
        patch.setattr(server_config, "neo4j_conf", lambda *ports: neo4j_conf(*ports) + QUICK_NEO4J)
        patch.setenv("MUX_WORKERS", "1")
        patch.setenv("OPENBLAS_NUM_THREADS", "1")
        patch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)  # Else each child process compiles all that it imports.
        gc.freeze()
        gc.set_threshold(50_000)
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
        with Database(private.connect()) as database:
            set_language(database, language)
    yield private
    private.stop()


@pytest.fixture
def kept():
    """The name of a network that the tests of one module share. A module sets it with a fixture of its own."""
    return "none"


@pytest.fixture
def db(server, monkeypatch, kept):
    """Empty, as a newcomer's is, but for the network `kept`."""
    monkeypatch.setenv("NEO4J_URI", server.start().uri.replace("bolt", os.environ.get("MUX_TEST_SCHEME", "bolt")))
    monkeypatch.setenv("NEO4J_PASSWORD", server.password)
    with mux_graphdb.connect() as database:
        database.connection.write(_CLEAR, kept=kept)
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
