"""The whole job less the fit, for one release against another on one server: a figure of docs/performance.md.

python benchmarks/job.py OTHER_PYTHON [EDGES]      OTHER_PYTHON is that of an environment with the other release

It stores networks named bench-*, so point MUX_HOME at a scratch folder. The runs alternate, after one that warms up.
"""

import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path

import mux_graphdb
from mux_graphdb.inference import fitting


def job(file):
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


if __name__ == "__main__" and sys.argv[1] == "--job":
    print(job(sys.argv[2]))
elif __name__ == "__main__":
    from stages import link_rows, problem

    seconds = {sys.argv[1]: [], sys.executable: []}
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
        link_rows(problem(200_000, 2)).to_csv(small, index=False)
        link_rows(problem(int(float(sys.argv[2])) if sys.argv[2:] else 10**6, 2)).to_csv(large, index=False)
        job(small)
        for python in (*seconds, *reversed(seconds)):
            seconds[python].append(float(subprocess.check_output([python, __file__, "--job", large], cwd=folder)))
            print(python, f"{seconds[python][-1]:.1f} s", flush=True)
    print(f"This one takes {sum(seconds[sys.executable]) / sum(seconds[sys.argv[1]]):.2f} of the other's time.")
