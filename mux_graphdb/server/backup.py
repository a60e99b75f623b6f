"""Dump and load the private server's database, in the format of neo4j-admin."""

from __future__ import annotations

import os
import shutil
import time
from pathlib import Path

from mux_graphdb import progress
from mux_graphdb.errors import DatabaseError, InputError
from mux_graphdb.paths import expand
from mux_graphdb.server import host
from mux_graphdb.server.process import DATABASE, PrivateServer, dump_database, has_data, keep_former, scratch_folder
from mux_graphdb.store.connection import Connection, HaltedError
from mux_graphdb.store.networks import tally


def backup(server: PrivateServer, path: str | os.PathLike[str]) -> Path:
    """Dump the whole database. The server is down meanwhile.

    Args:
        server: the private one.
        path: the file, or a folder for it. It is written whole or not at all, and holds no password.

    Returns:
        The file's path.

    Raises:
        InputError: if there is no such folder.
        DatabaseError: if Neo4j cannot dump the database.
    """
    path = expand(path)
    if path.is_dir():
        path = path / time.strftime("mux-%Y%m%d-%H%M%S.dump")
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent} to write {path.name} in.")
    with server.paused(), progress.task("Backing up"):
        return _dump_after_recovery(server, path)


def restore(server: PrivateServer, path: str | os.PathLike[str]) -> Path | None:
    """Replace the whole database with a backup, once a second server has opened that.

    Args:
        server: the private one.
        path: a file of `backup`, or of `neo4j-admin database dump`.

    Returns:
        The dump of what was replaced, or None if there was nothing.

    Raises:
        InputError: if the file cannot be loaded or opened. Nothing is changed then.
        DatabaseError: if the present database cannot be saved first.
    """
    path = expand(path)
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    with server.paused(), progress.task("Restoring"), scratch_folder(server) as scratch:
        server.prepare()
        _verify(trial := server.trial, path, scratch)
        kept = server.folder / time.strftime("before-restore-%Y%m%d-%H%M%S")
        former = keep_former(server, kept, _dump_after_recovery) if has_data(server) else None
        (trial.folder / "data").rename(server.restored)  # From here on, the next start would finish the restore.
        server.adopt_restored()
    return former


def _verify(trial: PrivateServer, path: Path, scratch: Path) -> None:
    """Load the dump into the trial server, and open it. Loading only unpacks it, whichever release wrote it."""
    shutil.copyfile(path, scratch / f"{DATABASE}.dump")
    with trial.exclusive():
        trial.prepare()
    try:
        trial.admin("database", "load", DATABASE, f"--from-path={scratch}")
    except DatabaseError as error:
        raise InputError(f"{path} could not be loaded, and nothing was changed. {error.with_flags}") from None
    try:
        with Connection.open(trial.start().uri, trial.username, trial.password) as connection:
            tally(connection)
    except HaltedError:
        if host.is_full(trial.folder):
            raise DatabaseError(f"The disk is too full to open {path}, and nothing was changed.") from None
        raise InputError(
            f"Neo4j {trial.version} cannot open the database in {path}, and nothing was changed. "
            f"{host.last_cause(trial.folder / 'logs' / 'debug.log')} A dump of Neo4j 4 or older, or one in the "
            "block format of Enterprise, must first be converted with `neo4j-admin database migrate`."
        ) from None
    finally:
        trial.stop()


def _dump_after_recovery(server: PrivateServer, path: Path) -> Path:
    try:
        return dump_database(server, path)
    except DatabaseError:  # A database that is new, or was killed, must be started and stopped cleanly first.
        server.start()
        server.stop()
        return dump_database(server, path)
