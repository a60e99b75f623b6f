"""What can be checked of docker/ without an engine."""

import re

import yaml

from mux_graphdb.server.jars import neo4j_version, read_lock
from tests.helpers import ROOT

SERVICES = yaml.safe_load((ROOT / "docker" / "compose.yaml").read_text("utf-8"))["services"]


def test_ports_are_on_loopback_and_the_password_is_not_in_the_file():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert ports
    assert all(port.startswith("127.0.0.1:") for port in ports)
    assert SERVICES["neo4j"]["environment"]["NEO4J_AUTH"].startswith("neo4j/${NEO4J_PASSWORD:?")


def test_the_cli_waits_for_the_same_neo4j_as_the_private_one():
    assert SERVICES["neo4j"]["image"] == f"neo4j:{neo4j_version(read_lock())}"
    assert SERVICES["mux"]["depends_on"]["neo4j"]["condition"] == "service_healthy"


def test_the_image_copies_only_what_exists():
    lines = re.findall(r"(?m)^COPY (?!--from)(.*) \S+$", (ROOT / "docker" / "Dockerfile").read_text("utf-8"))
    assert lines
    assert all((ROOT / path).exists() for line in lines for path in line.split())


def test_no_two_services_build_one_tag():
    tags = [service.get("image", name) for name, service in SERVICES.items() if "build" in service]
    assert len(set(tags)) == len(tags) > 1
