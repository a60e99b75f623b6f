"""The private server's configuration: on loopback, without telemetry, and sized to the machine."""

from __future__ import annotations

import re
import socket
from contextlib import ExitStack

from mux_graphdb.errors import InputError
from mux_graphdb.machine import memory_mb
from mux_graphdb.network.tables import COLUMNS, Rules

HOST = "127.0.0.1"

# Browser asks for outside fonts and analytics scripts. It works without them.
_CONTENT_POLICY = (
    "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; "
    f"connect-src 'self' ws://{HOST}:* ws://localhost:*; frame-ancestors 'none'"
)
_SWITCHED_OFF = (
    "dbms.usage_report.enabled",
    "client.allow_telemetry",
    "dbms.fleet_manager.enabled",
    "server.fleet_discovery.enabled",
    "server.http.x_forward.enabled",
    "server.https.enabled",
    "dbms.security.allow_csv_import_from_file_urls",
    "db.tx_log.preallocate",
    "server.config.strict_validation.enabled",  # so that the same file serves the releases that lack a setting
)


def java_options(heap: str | None) -> list[str]:
    if heap and not re.fullmatch(r"\d+[mMgG]", heap):
        raise InputError(f"MUX_HEAP is {heap!r}; write it like 512m or 4g.")
    opened = ("java.nio", "java.io", "sun.nio.ch", "java.util.concurrent")
    return [
        f"-Xmx{heap or f'{min(max(memory_mb() // 6, 512), 8192)}m'}",
        "-XX:+UseParallelGC",
        # With less inlining the compiler takes half the time, which a new server shares with its first large write.
        "-XX:MaxInlineLevel=9",
        "-XX:FreqInlineSize=120",
        "-XX:InlineSmallCode=1200",
        "-XX:+ExitOnOutOfMemoryError",
        "-Dfile.encoding=UTF-8",
        "--enable-native-access=ALL-UNNAMED",
        *(f"--add-opens=java.base/{package}=ALL-UNNAMED" for package in opened),
    ]


def watcher_options(watch: str) -> list[str]:
    """The labels, types and properties whose edits launcher/Watcher.java records, and the id `watch` of that record."""
    of_inputs = {name for kind in ("edges", "observed", "layers") for name in COLUMNS[kind]} - {"source", "target"}
    of_result = {"reliability", "observed", "reliabilities", "layers", "mux_layers", "mux_reliabilities", "mux_run"}
    of_result |= {"stored_degrees", "stored_links", "number", "json", "arrow", "parquet"}
    properties = {"network", "id", "mux_data", "mux_answer", *of_inputs, *of_result, *vars(Rules())}
    listed = {
        "labels": ["MuxNode", "MuxLayer", "MuxRun", "MuxRunTable"],
        "types": ["AGGREGATE", "OBSERVED", "SURVEYED_IN", "RESPONDENT_IN", "RECONSTRUCTED", "IN_LAYER"],
        "properties": sorted(properties),
        "watch": [watch],
    }
    return [f"-Dmux.{name}={','.join(values)}" for name, values in listed.items()]


def neo4j_conf(bolt: int, http: int) -> str:
    settings = {
        "server.default_listen_address": HOST,
        "server.default_advertised_address": HOST,
        "server.bolt.listen_address": f"{HOST}:{bolt}",
        "server.bolt.advertised_address": f"{HOST}:{bolt}",
        "server.http.listen_address": f"{HOST}:{http}",
        "server.http.advertised_address": f"{HOST}:{http}",
        "dbms.security.auth_enabled": "true",
        "dbms.security.http_static_content_security_policy_header": _CONTENT_POLICY,
        "server.directories.import": "import",
        "server.memory.pagecache.size": f"{min(max(memory_mb() // 6, 128), 16384)}m",
        "db.tx_log.rotation.retention_policy": "keep_none",
        "db.tx_log.rotation.size": "64m",
        # By default a server that has closed its databases idles for ten more seconds before it ends.
        "internal.dbms.bolt.netty_server_shutdown_quiet_period_duration": "100ms",
    } | dict.fromkeys(_SWITCHED_OFF, "false")
    return "# Written anew at each start.\n" + "".join(f"{key}={value}\n" for key, value in settings.items())


def free_ports(*preferred: int) -> list[int]:
    """Each preferred port if it is free, so that addresses survive a restart, and else any free one."""
    ports = []
    with ExitStack() as stack:
        for port in preferred:
            probe = stack.enter_context(socket.socket())
            try:
                probe.bind((HOST, port))
            except OSError:
                probe.bind((HOST, 0))
            ports.append(probe.getsockname()[1])
    return ports
