"""Dump and load the private server's database, in the format of neo4j-admin."""

from __future__ import annotations

import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mux_graphdb import progress
from mux_graphdb.errors import DatabaseError, InputError, warn
from mux_graphdb.paths import expand
from mux_graphdb.server.process import DATABASE, PrivateServer


def has_data(server: PrivateServer) -> bool:
    return (server.folder / "data" / "databases" / DATABASE).exists()


def backup(server: PrivateServer, path: str | os.PathLike[str]) -> Path:
    """The file is written whole or not at all. It holds no password."""
    path = expand(path)
    if path.is_dir():
        path = path / time.strftime("mux-%Y%m%d-%H%M%S.dump")
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent} to write {path.name} in.")
    with server.paused(), progress.task("Backing up"):
        return _dump(server, path)


def restore(server: PrivateServer, path: str | os.PathLike[str]) -> Path | None:
    """Replace the database, once the file has loaded beside it. Gives the dump of what it replaced."""
    path = expand(path)
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    with server.paused(), progress.task("Restoring"), _scratch(server) as scratch:
        server.prepare()
        shutil.copyfile(path, scratch / f"{DATABASE}.dump")
        load = ("database", "load", DATABASE, f"--from-path={scratch}")
        (scratch / "trial.conf").write_text(f"server.directories.data={scratch.name}/data\n", "utf-8")
        try:
            server.admin(*load, f"--additional-config={scratch / 'trial.conf'}")
        except DatabaseError as error:
            raise InputError(f"{path} could not be loaded, and nothing was changed. {error}") from None
        former = _keep_former(server) if has_data(server) else None
        (scratch / "data").rename(server.restored)  # from here on, the next start would finish the restore
        server.adopt_restored()
    return former


def _keep_former(server: PrivateServer) -> Path:
    """As a dump or, if it is too damaged for that, as plain files."""
    kept = server.folder / time.strftime("before-restore-%Y%m%d-%H%M%S")
    with suppress(DatabaseError):
        return _dump(server, kept.with_suffix(".dump"))
    try:
        shutil.copytree(server.folder / "data", kept)
    except OSError:
        shutil.rmtree(kept, ignore_errors=True)
        raise DatabaseError(
            f"The present database could not be saved in {server.folder}, as a rule because the disk is full, so "
            "nothing was changed. Free some space and run the command again."
        ) from None
    warn("The former database could not be dumped, and was kept as plain files.")
    return kept


def _dump(server: PrivateServer, path: Path) -> Path:
    partial = path.with_name(f".{path.name}.partial")
    with _scratch(server, "dumping") as scratch:
        dump = ("database", "dump", DATABASE, f"--to-path={scratch}", "--overwrite-destination=true")
        try:
            server.prepare()
            server.admin(*dump)
        except DatabaseError:  # a database that is new, or was killed, must be started and stopped cleanly first
            server.start()
            server.stop()
            server.admin(*dump)
        try:
            shutil.move(scratch / f"{DATABASE}.dump", partial)
            return partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


@contextmanager
def _scratch(server: PrivateServer, name: str = "restoring") -> Iterator[Path]:
    folder = server.folder / name
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
