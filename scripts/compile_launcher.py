"""Compile the Java of the private server, in mux_graphdb/server/launcher. It needs javac 17 or later.

    uv run python scripts/compile_launcher.py

It is compiled against the oldest Neo4j that is supported, so it runs on that too.
"""

import os
import subprocess
from pathlib import Path

from mux_graphdb.server.jars import LAUNCHER, ensure_jars, read_lock
from mux_graphdb.settings import load_settings

OLDEST = Path(__file__).parents[1] / "tests" / "server" / "neo4j-5.26.lock"
NEEDED = ("annotations", "neo4j-common", "neo4j-graphdb-api", "neo4j-kernel", "neo4j-kernel-api")
NEEDED += ("neo4j-gql-status", "neo4j-procedure-api", "neo4j-resource")


def compile_into(folder, settings):
    jars = [jar for jar in read_lock(OLDEST) if jar.group == "org.neo4j" and jar.artifact in NEEDED]
    classes = os.pathsep.join(map(str, ensure_jars(jars, settings.cache, settings.mirror)))
    flags = ["-source", "17", "-target", "17", "-Xlint:-options", "-g:none", "-proc:none"]
    subprocess.run(["javac", *flags, "-cp", classes, "-d", folder, *LAUNCHER.glob("*.java")], check=True)


if __name__ == "__main__":
    compile_into(LAUNCHER, load_settings())
