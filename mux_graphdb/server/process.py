"""Start, find and stop the private server, which outlives the command that starts it.

Its folder has `state.json`, with its ports, process id and release. A file lock lets one command at a time change them.
"""

from __future__ import annotations

import json
import os
import secrets
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import psutil
from filelock import BaseFileLock, FileLock

from mux_graphdb import progress
from mux_graphdb.errors import DatabaseError, warn
from mux_graphdb.server import config, host, jars
from mux_graphdb.settings import Settings
from mux_graphdb.store.connection import Connection, HaltedError

DATABASE = "neo4j"
_START_SECONDS = 600  # Recovery after a crash replays the transaction log.
STOP_SECONDS = 120
_LOG_SECONDS = 5  # from opening its last port to logging that it has started
_RESTART = "The next command restarts it. If that fails too, restore a backup, or see"


@dataclass(frozen=True)
class Running:
    """The process id and the addresses of a server that is up."""

    pid: int
    uri: str
    browser: str


class PrivateServer:
    """The Neo4j Community server that runs where no other is named. `connect` starts it by itself.

    Args:
        settings: what `mux_graphdb.settings.load_settings` gives. The data is under its `home`.
        lock: the list of the release's jars.
    """

    username = "neo4j"

    def __init__(self, settings: Settings, lock: Path = jars.LOCK) -> None:
        self.settings = settings
        self.folder = settings.home / "neo4j"
        self.password_file = self.folder / "password"
        self.log = self.folder / "logs" / "neo4j.log"
        self.restored = self.folder / "restored"  # a whole backup, loaded and about to replace the database
        self._lock, self._jars = lock, jars.read_lock(lock)
        self.version = jars.neo4j_version(self._jars)
        self._state_file = self.folder / "state.json"
        self._output = self.folder / "logs" / "output.log"
        self._stop_file = self.folder / "stop"  # The launcher ends the server when this appears.
        self._marker = f"--home-dir={self.folder}"

    @property
    def password(self) -> str:
        """The one that was made at the first start."""
        return self.password_file.read_text("utf-8").strip()

    @property
    def trial(self) -> PrivateServer:
        """A second server in a folder within this one's, on which a backup is tried."""
        return PrivateServer(replace(self.settings, home=self.folder / "restoring"), self._lock)

    def connect(self) -> Connection:
        """Start the server if need be, and restart it if its database has halted, as it does on a full disk."""
        running = self.start()
        try:
            return Connection.open(running.uri, self.username, self.password, fault=self.fault)
        except HaltedError:
            return Connection.open(self.restart(running).uri, self.username, self.password, fault=self.fault)

    def fault(self) -> str:
        """Why the database is out of service, and what to do."""
        if host.is_full(self.folder):
            return f"The disk that holds {self.folder} is full. Free some space and run the command again."
        log = self.folder / "logs" / "debug.log"
        return f"{host.last_cause(log)} {_RESTART} {log}.".lstrip()

    def status(self) -> Running | None:
        """Look for the server.

        Returns:
            Its `pid`, `uri` and `browser` address, or None unless it is up and ready.
        """
        state = self._state()
        if not (state.get("ready") and self._process(state.get("pid"))):
            return None
        bolt, http = (f"{config.HOST}:{state[port]}" for port in ("bolt", "http"))
        return Running(state["pid"], f"bolt://{bolt}", f"http://{http}/browser/")

    def start(self) -> Running:
        """Start the server unless it is up. Of two callers at once, one starts it and the other waits.

        Returns:
            Its `pid`, `uri` and `browser` address.

        Raises:
            DatabaseError: if it cannot be downloaded, or does not start.
        """
        if running := self.status():
            return running
        with self.exclusive():
            return self._start()

    def restart(self, halted: Running) -> Running:
        """Replace a server whose database is out of service, unless another command has. It recovers from its log."""
        with self.exclusive():
            if process := self._process(halted.pid):
                host.end(process)
            return self._start()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Keep the server down, after a clean stop, and start it again if it was up."""
        with self.exclusive():
            was_up = self.status() is not None
            self.stop()
            try:
                yield
            finally:
                if was_up:
                    self.start()

    def stop(self) -> bool:
        """Stop the server. Its data stays.

        Returns:
            Whether it was up.
        """
        with self.exclusive():
            if self.trial.folder.exists():  # A restore that was killed may have left it running.
                self.trial.stop()
            if process := self._find():
                with progress.task("Stopping Neo4j"):
                    self._end(process)
            return process is not None

    def exclusive(self) -> BaseFileLock:
        """Keep other commands from starting or stopping the server. The system frees the lock of a killed one."""
        self.folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        return FileLock(self.folder / "start.lock", is_singleton=True)

    def admin(self, *arguments: str) -> None:
        """Run a command of neo4j-admin on this server's files."""
        command = self._java("admin", "org.neo4j.cli.AdminTool", *arguments)
        try:
            done = subprocess.run(command, env=self._environment(), cwd=self.folder, capture_output=True, check=False)
        finally:
            (self.folder / "admin.args").unlink()
        if done.returncode:
            said = (done.stdout + b"\n" + done.stderr).decode(errors="replace").replace(self.password, "***")
            lines = [line for line in said.splitlines() if line and not line.startswith(("WARNING", "\t"))]
            causes = [line for line in lines if line.startswith("Failed to")]
            raise DatabaseError(f"neo4j-admin {' '.join(arguments[:2])} failed: {' '.join(causes or lines[-3:])}")

    def prepare(self) -> None:
        """Write the configuration and, the first time, a password. Finish a restore that was cut short."""
        if host.is_full(self.folder):
            raise DatabaseError(
                f"The disk that holds {self.folder} is full: Neo4j needs {host.LEAST_FREE_MB} MB to start. What it had "
                "stored is kept. Free some space and run the command again."
            )
        self.adopt_restored()
        for name in ("conf", "logs", "import"):
            (self.folder / name).mkdir(exist_ok=True)
        state = self._state()
        if _release(state.get("version", "0")) > _release(self.version):
            raise DatabaseError(
                f"The data in {self.folder} was last opened by Neo4j {state['version']}, and this mux-graphdb has "
                f"{self.version}. Neo4j cannot go back a release: upgrade mux-graphdb."
            )
        bolt, http = config.free_ports(state.get("bolt", 0), state.get("http", 0))
        host.write_private(self.folder / "conf" / "neo4j.conf", config.neo4j_conf(bolt, http))
        self._save(bolt=bolt, http=http, ready=False)
        begun = (self.folder / "data" / "databases" / "system").exists()
        if not self.password_file.exists():
            if begun:
                raise DatabaseError(
                    f"The private server's password file {self.password_file} is gone. Put it back, or remove "
                    f"databases/system and transactions/system under {self.folder / 'data'} to get a new password; "
                    "the networks are not kept there."
                )
            host.write_private(self.password_file, secrets.token_hex(16))
        if not begun:
            self.admin("dbms", "set-initial-password", self.password)

    def adopt_restored(self) -> None:
        """Move the database in `restored` into place. If this is interrupted, it can be run again."""
        for source in self.restored.glob(f"*/{DATABASE}"):
            self._save(watch=None)  # The watcher has not seen the edits to the backup.
            target = self.folder / "data" / source.relative_to(self.restored)
            if target.exists():
                shutil.rmtree(target)
            target.parent.mkdir(parents=True, exist_ok=True)
            source.rename(target)
        shutil.rmtree(self.restored, ignore_errors=True)

    def _start(self) -> Running:
        for _ in range(3):  # Another program may take a port between its choice and the launch.
            if not self.status():
                # A command that was killed while it waited may have left a server that is still coming up.
                process = self._find()
                if process and "bolt" not in self._state():
                    self._end(process)
                    process = None
                self._await(process or self._launch())
            if running := self.status():
                return running
            said = host.read_text(self.log) + host.read_text(self._output)
            if "already in use" not in said.lower():
                causes = [line.strip() for line in said.splitlines() if "Caused by" in line or "rror" in line]
                raise DatabaseError(f"Neo4j did not start. {''.join(causes[-1:])[:300]} Its log is {self.log}.")
        raise DatabaseError(f"Neo4j found no free port on {config.HOST}. Its log is {self.log}.")

    def _launch(self) -> psutil.Process:
        self.prepare()
        if _release(self._state().get("version", self.version)) < _release(self.version):
            _keep_before_upgrade(self)
        if self.log.exists():
            self.log.replace(self.log.with_suffix(".previous.log"))
        entry = "CommunityEntryPoint" if self.version.startswith("5.") else "Neo4jCommunity"
        self._stop_file.unlink(missing_ok=True)
        # Results stay checked while the watch, the id of the watcher's record of edits, stays the same. It is renewed
        # if the last process on record was started without the watcher.
        state = self._state()
        unbroken = isinstance(state.get("watch"), str) and state.get("watched_pid") == state.get("pid")
        watch = state["watch"] if unbroken else secrets.token_hex(8)
        launcher = "Launcher", self._stop_file.name, f"org.neo4j.server.{entry}"
        command = self._java("server", *config.watcher_options(watch), *launcher)
        detached: dict[str, Any] = {"start_new_session": True}
        if sys.platform == "win32":
            detached = {"creationflags": subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP}
        with self._output.open("wb") as output:
            process = psutil.Popen(
                [*command, self._marker, f"--config-dir={self.folder / 'conf'}"],
                env=self._environment(),
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                **detached,
            )
        self._save(watch=watch, watched_pid=process.pid)
        return process

    def _await(self, process: psutil.Process) -> None:
        """Record the server as ready once it is, or end it if it takes too long."""
        deadline, closed_at, port = time.monotonic() + _START_SECONDS, time.monotonic(), self._state()["http"]
        with progress.task("Starting Neo4j"):
            while host.is_alive(process) and time.monotonic() < deadline:
                closed_at = closed_at if host.listens_on(process, port) else time.monotonic()
                # On a full disk the line never reaches the log.
                if " Started." in host.read_text(self.log) or time.monotonic() - closed_at > _LOG_SECONDS:
                    self._save(pid=process.pid, ready=True, version=self.version)
                    return
                time.sleep(0.1)
        self._end(process)

    def _end(self, process: psutil.Process) -> None:
        if host.is_full(self.folder):  # With no room it cannot stop cleanly.
            host.end(process)
        else:
            host.end(process, STOP_SECONDS, self._stop_file)

    def _java(self, name: str, *arguments: str) -> list[str]:
        # A file of arguments keeps the password out of the process list, and the class path within Windows' limit.
        program = jars.find_java()
        classes = [*jars.ensure_jars(self._jars, self.settings.cache, self.settings.mirror), jars.LAUNCHER]
        words = [*config.java_options(self.settings.heap), "-cp", os.pathsep.join(map(str, classes)), *arguments]
        escaped = (word.replace("\\", "\\\\").replace('"', '\\"') for word in words)
        file = self.folder / f"{name}.args"
        host.write_private(file, "".join(f'"{word}"\n' for word in escaped), jars.ENCODING)
        return [program, f"@{file}"]

    def _environment(self) -> dict[str, str]:
        return jars.environment() | {"NEO4J_HOME": str(self.folder), "NEO4J_CONF": str(self.folder / "conf")}

    def _process(self, pid: int | None) -> psutil.Process | None:
        """The process with this id, if it is this server: ids are reused after a restart of the machine."""
        # On macOS, psutil lets OSError and SystemError through for some processes whose arguments it cannot read.
        with suppress(psutil.Error, ValueError, OverflowError, OSError, SystemError):
            if pid and self._marker in (process := psutil.Process(pid)).cmdline():
                return process
        return None

    def _find(self) -> psutil.Process | None:
        return next(filter(None, map(self._process, psutil.pids())), None)

    def _state(self) -> dict[str, Any]:
        """The content of state.json, or nothing if that is missing or damaged."""
        with suppress(ValueError, TypeError, AttributeError, KeyError):
            state = dict(json.loads(host.read_text(self._state_file)))
            _release(state.get("version", "0"))
            ports = [state[name] for name in ("bolt", "http") if name in state or state.get("ready") or "bolt" in state]
            if all(type(port) is int and 0 <= port < 2**16 for port in ports) and type(state.get("pid", 0)) is int:
                return state
        return {}

    def _save(self, **changes: object) -> None:
        host.write_private(self._state_file, json.dumps(self._state() | changes))


def _release(version: str) -> list[int]:
    return [int(part) for part in version.split(".")]


def has_data(server: PrivateServer) -> bool:
    """Whether `server` has a database, which a restore would replace."""
    return (server.folder / "data" / "databases" / DATABASE).exists()


def _keep_before_upgrade(server: PrivateServer) -> None:
    """Save the data that a newer Neo4j is about to open, since the older one cannot open it afterwards."""
    kept = server.folder / f"before-neo4j-{server.version.replace('.', '-')}"
    # A start that failed may have changed the data already, so what was saved before it stays.
    if has_data(server) and not (kept.exists() or kept.with_suffix(".dump").exists()):
        with progress.task("Backing up"):
            saved = keep_former(server, kept, dump_database)
        warn(f"Neo4j {server.version} is about to open the data of an older release. A backup is in {saved}.")


def keep_former(server: PrivateServer, kept: Path, dump: Callable[[PrivateServer, Path], Path]) -> Path:
    """Save the present database at `kept`, by `dump` or, if it is too damaged for that, as plain files."""
    with suppress(DatabaseError):
        return dump(server, kept.with_suffix(".dump"))
    try:
        with scratch_folder(server, "copying") as scratch:
            shutil.copytree(server.folder / "data", scratch / "data")
            (scratch / "data").rename(kept)
    except OSError as error:
        raise DatabaseError(
            f"The present database could not be saved in {server.folder}, so nothing was changed. "
            + ("Free some space and run the command again." if host.is_full(server.folder) else str(error)[:300])
        ) from None
    warn("The former database could not be dumped, and was kept as plain files.")
    return kept


def dump_database(server: PrivateServer, path: Path) -> Path:
    partial = path.with_name(f".{path.name}.partial")
    with scratch_folder(server, "dumping") as scratch:
        server.prepare()
        server.admin("database", "dump", DATABASE, f"--to-path={scratch}", "--overwrite-destination=true")
        try:
            shutil.move(scratch / f"{DATABASE}.dump", partial)
            if path.exists():
                shutil.copymode(path, partial)
            return partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


@contextmanager
def scratch_folder(server: PrivateServer, name: str = "restoring") -> Iterator[Path]:
    folder = server.folder / name
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
