"""Write a network in transactions, so that the next command can detect and finish a write that was killed.

A change that fits one transaction is atomic. A larger one marks the network `incomplete` in its first transaction and
removes the mark in its last. Each command writes the difference from what is stored, so running it again finishes it. A
very large change goes over several connections in parallel, which are called lanes.
"""

from __future__ import annotations

import os
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from functools import wraps
from itertools import chain
from typing import Any, ParamSpec, TypeVar

import numpy as np

from mux_graphdb import progress
from mux_graphdb.network import Ints
from mux_graphdb.store.connection import Connection, OutOfMemoryError, Statement
from mux_graphdb.store.networks import StoredNetwork
from mux_graphdb.store.patterns import EDITED, SET_STALE

BATCH_ROWS, FEWEST_ROWS = 20_000, 300
P = ParamSpec("P")
T = TypeVar("T")

# Each transaction begins with this fence. `writes` is a fencing token: a writer that has lost its lock without noticing
# finds another value than it expects, and fails. Setting the property from itself locks the node before it is read.
_FENCE = """
    MERGE (n:MuxNetwork {name: $name}) SET n.writes = coalesce(n.writes, 0)
    WITH n WHERE n.writes = $writes SET n.batch = $batch RETURN count(n)
"""
# Lanes would block each other at that node. So each has a node of its own, which the next writer deletes.
_OPEN_LANES = "UNWIND $keys AS key CREATE (:MuxLane {network: $name, key: key})"
CLOSE_LANES = "MATCH (l:MuxLane {network: $name}) DELETE l"
_LANE_FENCE = """
    MATCH (l:MuxLane {key: $key}) SET l.batch = $batch
    WITH l MATCH (n:MuxNetwork {name: l.network}) WHERE n.writes = $writes RETURN count(n)
"""
# The fence stores its transaction's id as `batch`, so a retry can tell if it was committed. A drop leaves no node.
_COMMITTED = "OPTIONAL MATCH {} SET n.batch = n.batch RETURN coalesce(n.batch = $batch, n IS NULL AND $dropping)"
# An edit that came since the network was read leaves its result stale.
_SAVE = f"""
    MATCH (n:MuxNetwork {{name: $stored.name}}) SET n += $stored
    WITH n WHERE n.result_revision = n.revision AND {EDITED} {SET_STALE}
"""
_PAUSES = (0.5, 2.0, 5.0)  # the seconds before each further try, when the server is short of memory
_SPREAD_BATCHES = 4  # A write of more batches than this goes over several lanes.
LANES = 2 if (os.cpu_count() or 1) < 4 else 4


class Writer:
    """Queues and commits the writes to one locked network. Changes to `network` are stored by `begin` and `finish`."""

    def __init__(
        self, connection: Connection, network: StoredNetwork, exists: bool, check_lock: Callable[[], None]
    ) -> None:
        self.connection, self.network, self.exists = connection, network, exists
        self._check_lock = check_lock
        self._writes = network.writes  # as committed
        self._saved = network.properties()
        self._queue: list[Statement] = []
        self.last: list[Statement] = []  # committed in the last transaction, by `finish`

    @property
    def unsaved(self) -> bool:
        """Whether `network` has changed since it was last stored."""
        return self.network.properties() != self._saved

    def begin(self, command: str) -> None:
        """Mark the network as incomplete until `command` is finished."""
        self.network.pending = sorted({*self.network.pending, command})
        self._save()

    def add(self, statements: Iterable[Statement], description: str = "", total: int = 0) -> None:
        """Queue statements, and commit the queue before it outgrows a transaction."""
        with progress.task(description, total) if total else progress.silent("", 0) as advance:
            self._enqueue(statements, advance)

    def spread(
        self, ends: Ints, make: Callable[[Ints], Iterable[Statement]], total: int, advance: progress.Advance
    ) -> None:
        """As `add`, but over several connections if there is much to write. The network must be marked `incomplete`.

        Args:
            ends: (items, 2) numbers for the nodes that each item is written to.
            make: gives the statements for the items at some positions, which are sorted.
            total: the rows of all statements.
            advance: reports progress, in rows.
        """
        if total <= _SPREAD_BATCHES * BATCH_ROWS:
            self._enqueue(make(np.arange(len(ends))) if len(ends) else (), advance)
            return
        keys, stop = [uuid.uuid4().hex for _ in range(LANES)], threading.Event()
        self._queue.append(Statement(_OPEN_LANES, {"name": self.network.name, "keys": keys}))
        self.flush()

        def write(key: str, items: Ints) -> None:
            queue: list[Statement] = []
            for statement in chain(_prefetched(make(items)), [None]):
                if stop.is_set():
                    return
                if statement is None or _is_full(queue, statement):
                    self._commit(queue, key)
                    advance(sum(queued.rows for queued in queue))
                    queue = []
                queue += [statement] if statement else []

        with ThreadPoolExecutor(len(keys)) as pool:
            try:
                for matches in rounds(ends, len(keys)):
                    for done in as_completed(pool.submit(write, *lane) for lane in zip(keys, matches, strict=False)):
                        done.result()
            finally:
                stop.set()
        self._queue.append(Statement(CLOSE_LANES, {"name": self.network.name}, 0))

    def finish(self, *commands: str) -> None:
        """Commit the queue, `last` and the network, on which these `commands` are no longer pending."""
        self.network.pending = [command for command in self.network.pending if command not in commands]
        self._queue += self.last
        self.last = []
        self._save()
        self.flush()

    def flush(self) -> None:
        """Commit the queue."""
        if self._queue:
            self._commit(self._queue)
            self._queue, self.exists, self._writes = [], True, self.network.writes

    def _commit(self, statements: list[Statement], lane: str | None = None) -> None:
        self._check_lock()
        given = {"name": self.network.name, "key": lane, "writes": self._writes, "batch": uuid.uuid4().hex}
        fence = Statement(_LANE_FENCE if lane else _FENCE, given, counted=True)
        committed = _COMMITTED.format("(n:MuxLane {key: $key})" if lane else "(n:MuxNetwork {name: $name})")
        dropping = "drop" in self.network.pending
        self.connection.commit([fence, *statements], Statement(committed, given | {"dropping": dropping}))

    def _enqueue(self, statements: Iterable[Statement], advance: progress.Advance) -> None:
        for statement in _prefetched(statements):
            if _is_full(self._queue, statement):
                self.flush()
            self._queue.append(statement)
            advance(statement.rows)

    def _save(self) -> None:
        self.network.writes += 1
        self._saved = self.network.properties()
        self._queue.append(Statement(_SAVE, {"stored": self._saved}))


def batches(frame: Any) -> Iterator[Any]:
    """Cut a table or a column into parts that each fit a transaction."""
    size = BATCH_ROWS
    return (frame.iloc[at : at + size] for at in range(0, len(frame), size))


def retry_if_out_of_memory(work: Callable[P, T]) -> Callable[P, T]:
    """Retry `work` if the server is out of memory: after a pause, in smaller batches and over fewer lanes.

    The smaller sizes hold for the rest of the process. Like any write, `work` continues from what is stored.
    """

    @wraps(work)
    def again(*arguments: P.args, **named: P.kwargs) -> T:
        global BATCH_ROWS, LANES
        for pause in _PAUSES:
            with suppress(OutOfMemoryError):
                return work(*arguments, **named)
            BATCH_ROWS, LANES = max(BATCH_ROWS // 4, min(BATCH_ROWS, FEWEST_ROWS)), max(LANES // 2, 1)
            with progress.task("Waiting for Neo4j to have memory"):
                time.sleep(pause)
        return work(*arguments, **named)

    return again


def _is_full(queue: list[Statement], coming: Statement) -> bool:
    """Whether `queue` must be committed before the `coming` statement."""
    rows = sum(queued.rows for queued in queue)
    return bool(rows and coming.rows and not coming.beside and rows + coming.rows > 1.5 * BATCH_ROWS)


def _prefetched(statements: Iterable[Statement]) -> Iterator[Statement]:
    """Yield the `statements`, building each in a thread while the server works on the one before."""
    source = iter(statements)
    with ThreadPoolExecutor(1) as helper:
        coming = helper.submit(next, source, None)
        while (statement := coming.result()) is not None:
            coming = helper.submit(next, source, None)
            yield statement


def rounds(ends: Ints, lanes: int) -> list[list[Ints]]:
    """For each round and lane, the positions of its pairs among the (pairs, 2) `ends`, in their order.

    No two lanes may write to one node at the same time. So the nodes are put into twice as many groups as there are
    lanes. As in a round-robin tournament, each round pairs every group with another, and a lane writes what joins the
    two groups of its match. The pairs within a group go with its first match.
    """
    degree = np.bincount(ends.ravel())
    # A group is a range of nodes, so that its relationships lie near each other in the store.
    group = (np.cumsum(degree) - degree) * (2 * lanes) // max(degree.sum(), 1)
    first, second = group[ends].T
    # With a power of two for `lanes`, the groups g and g ^ n meet in round n.
    meeting = np.maximum(first ^ second, 1)
    match = np.minimum(first, first ^ meeting)
    found = []
    for number in range(1, 2 * lanes):
        playing = np.flatnonzero(meeting == number)
        found.append([playing[match[playing] == lower] for lower in np.unique(match[playing])])
    return found
