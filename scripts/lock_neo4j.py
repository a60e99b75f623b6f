"""Write the lock of a Neo4j release's jars. It needs Maven.

python scripts/lock_neo4j.py 2026.08.1 > mux_graphdb/server/neo4j.lock

Then set VERSIONS in mux_graphdb/server/jars.py to the versions of Java that the release supports.
"""

import hashlib
import subprocess
import sys
import tempfile
from pathlib import Path

BROWSER = "5.24.0"
POM = """<project><modelVersion>4.0.0</modelVersion>
<groupId>mux</groupId><artifactId>lock</artifactId><version>1</version><dependencies>
<dependency><groupId>org.neo4j</groupId><artifactId>neo4j</artifactId><version>{neo4j}</version></dependency>
<dependency><groupId>org.neo4j.client</groupId><artifactId>neo4j-browser</artifactId><version>{browser}</version>
</dependency></dependencies></project>"""


def main(version: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "pom.xml").write_text(POM.format(neo4j=version, browser=BROWSER), "utf-8")
        flags = ["-DincludeScope=runtime", "-Dmdep.useRepositoryLayout=true", "-DoutputDirectory=jars"]
        command = ["mvn", "-q", "-B", "dependency:copy-dependencies", *flags]
        subprocess.run(command, cwd=folder, check=True, stdout=sys.stderr)
        print("# group:artifact:version:classifier sha256 bytes. Written by scripts/lock_neo4j.py.")
        for jar in sorted(Path(folder, "jars").rglob("*.jar")):
            *group, artifact, release, _ = jar.relative_to(Path(folder, "jars")).parts
            classifier = jar.stem.removeprefix(f"{artifact}-{release}").lstrip("-")
            data = jar.read_bytes()
            print(f"{'.'.join(group)}:{artifact}:{release}:{classifier} {hashlib.sha256(data).hexdigest()} {len(data)}")


if __name__ == "__main__":
    main(sys.argv[1])
