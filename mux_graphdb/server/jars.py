"""The server's jars: downloaded once per user, and checked against `neo4j.lock` before each start."""

from __future__ import annotations

import hashlib
import logging
import shutil
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock

from mux_graphdb import progress
from mux_graphdb.errors import DatabaseError

LOCK = Path(__file__).with_name("neo4j.lock")


@dataclass(frozen=True)
class Jar:
    group: str
    artifact: str
    version: str
    classifier: str
    sha256: str
    size: int

    @property
    def filename(self) -> str:
        return "-".join(filter(None, (self.group, self.artifact, self.version, self.classifier))) + ".jar"

    def matches(self, path: Path) -> bool:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest() == self.sha256


def read_lock(lock: Path = LOCK) -> list[Jar]:
    """The jars of a lock file, whose lines are `group:artifact:version:classifier sha256 bytes`."""
    jars = []
    for line in lock.read_text("utf-8").splitlines():
        if not line.startswith("#"):
            coordinates, sha256, size = line.split()
            group, artifact, version, classifier = coordinates.split(":")
            jars.append(Jar(group, artifact, version, classifier, sha256, int(size)))
    return jars


def neo4j_version(jars: list[Jar]) -> str:
    return next(jar.version for jar in jars if (jar.group, jar.artifact) == ("org.neo4j", "neo4j"))


def ensure_jars(jars: list[Jar], cache: Path, mirror: str | None = None) -> list[Path]:
    """The paths of the jars, after downloading each that is missing or damaged."""
    folder = cache / "jars"
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(cache / "jars.lock"):
        if wanted := [jar for jar in jars if not jar.matches(folder / jar.filename)]:
            _download(wanted, folder, cache / "partial", mirror)
    return [folder / jar.filename for jar in jars]


def _download(jars: list[Jar], folder: Path, scratch: Path, mirror: str | None) -> None:
    from jgo.maven import MavenContext

    # jgo would take a half-written file for a whole one, so it only ever writes to an empty scratch folder.
    shutil.rmtree(scratch, ignore_errors=True)
    total = sum(jar.size for jar in jars)
    if (free := shutil.disk_usage(folder).free) < total:
        raise DatabaseError(
            f"Neo4j needs {total / 1e6:.0f} MB in {folder}, and its disk has {free / 1e6:.0f} free. "
            "Free some space, or set MUX_CACHE to another folder."
        )
    logging.getLogger("jgo").setLevel(logging.CRITICAL)  # it logs addresses, and a mirror's may hold a password
    remote = {"mirror": mirror.rstrip("/")} if mirror else None
    maven = MavenContext(repo_cache=scratch, local_repos=[], remote_repos=remote)

    def fetch(jar: Jar) -> int:
        component = maven.project(jar.group, jar.artifact).at_version(jar.version)
        try:
            path = component.artifact(classifier=jar.classifier).resolve()
        except (OSError, RuntimeError, ValueError) as error:
            cause = getattr(error, "strerror", None) or type(error).__name__
            raise DatabaseError(
                f"Could not download Neo4j from {'MUX_MAVEN_MIRROR' if mirror else 'Maven Central'} "
                f"({jar.artifact}: {cause}). The first start needs the network: check it and run the command again, "
                "set MUX_MAVEN_MIRROR to a mirror, or set NEO4J_URI to a server of your own."
            ) from None
        if not jar.matches(path):
            raise DatabaseError(
                f"The download of {jar.filename} has the wrong checksum and was thrown away. Run the command again; "
                "if this recurs, a proxy or mirror is altering files."
            )
        path.replace(folder / jar.filename)
        return jar.size

    pool = ThreadPoolExecutor(8)
    try:
        with progress.task(f"Downloading Neo4j ({total / 1e6:.0f} MB, once)", total) as advance:
            for done in as_completed([pool.submit(fetch, jar) for jar in jars]):
                advance(done.result())
    finally:
        pool.shutdown(cancel_futures=True)
        shutil.rmtree(scratch, ignore_errors=True)
