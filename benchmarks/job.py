"""The whole job, from a file to Cypher: the figures of docs/performance.md.

python benchmarks/job.py --edges 1e7           each command's time and peak memory
python benchmarks/job.py --against PYTHON      the job less the fit, against the release in that environment

It stores networks named bench-*, so point MUX_HOME at a scratch folder. Two releases share one server, and their runs
alternate, after one that warms it up.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import uuid
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import mux_graphdb
from mux_graphdb.inference import fitting


def write_file(edges, path):
    from stages import link_rows, problem  # The other release cannot import these.

    link_rows(problem(edges, 2)).to_csv(path, index=False)


def seconds_without_fit(file):
    fit, fitted = fitting._fit, []

    def timed(*arguments):
        start, found = time.perf_counter(), fit(*arguments)
        found.degree_columns()
        fitted.append(time.perf_counter() - start)
        return found

    fitting._fit, name = timed, f"bench-{uuid.uuid4().hex[:8]}"
    with mux_graphdb.connect() as db:
        start = time.perf_counter()
        db.import_links(name, file)
        db.reconstruct(name)
        return time.perf_counter() - start - sum(fitted)


def compare(other, file):
    write_file(200_000, small := file.with_name("small.csv"))
    seconds_without_fit(small)
    seconds = {other: [], sys.executable: []}
    for python in (*seconds, *reversed(seconds)):
        seconds[python].append(float(subprocess.check_output([python, __file__, "--job", file], cwd=file.parent)))
        print(python, f"{seconds[python][-1]:.1f} s", flush=True)
    print(f"This one takes {sum(seconds[sys.executable]) / sum(seconds[other]):.2f} of the other's time.")


def commands(file):
    name = f"bench-{uuid.uuid4().hex[:8]}"
    for words in (["import", name, file], ["reconstruct", name], ["query", "hubs", "-p", f"network={name}"]):
        start, process = time.perf_counter(), subprocess.Popen([sys.executable, "-m", "mux_graphdb", *words])
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0
        print(f"mux {words[0]}: {time.perf_counter() - start:.0f} s, {usage.ru_maxrss / 1e6:.1f} GB", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--edges", type=float, default=1e6)
    parser.add_argument("--against", metavar="PYTHON")
    parser.add_argument("--job", metavar="FILE", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.job:
        print(seconds_without_fit(options.job))
        sys.exit()
    with tempfile.TemporaryDirectory() as folder:
        with ProcessPoolExecutor(1) as pool:  # Its memory is free again before the job begins.
            pool.submit(write_file, int(options.edges), links := Path(folder, "links.csv")).result()
        if options.against:
            compare(options.against, links)
        else:
            commands(links)
