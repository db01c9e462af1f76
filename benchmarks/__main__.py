"""Run rows of the benchmark table, each in a process of its own."""

import argparse
import os
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

# These pin OpenBLAS to an older kernel, which would slow the peers down. They are
# read when NumPy loads, as the backend is when randproj does.
os.environ.pop("OPENBLAS_CORETYPE", None)
os.environ.pop("OPENBLAS_L2_SIZE", None)
os.environ.setdefault("RANDPROJ_BACKEND", "native")

from threadpoolctl import threadpool_info

import randproj as rp
from benchmarks import (  # noqa: F401 (they add rows)
    distributed,
    features,
    growth,
    hadamard,
    jobs,
    learning,
    least_squares,
    linalg,
    low_rank,
    low_rank_sweeps,
    memory,
    methods,
    neighbors,
    projection,
    quantization,
    rotation,
    sweep,
    vector_search,
)
from benchmarks.chart import draw
from benchmarks.harness import ROWS, Report, header, race

SHORT, FAILED = 3, 4  # exit codes: a row missed its floor, or gave an error


def machine() -> str:
    """Describe the processor, the kernels and the peers."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    models = [
        line.partition(": ")[2] for line in lines if line.startswith("model name")
    ]
    blas = {
        f"{pool['internal_api']} {pool.get('architecture')} x{pool['num_threads']}"
        for pool in threadpool_info()
        if pool["user_api"] == "blas"
    }
    packages = ("numpy", "scipy", "scikit-learn", "fht-cpu", "faiss-cpu")
    return (
        f"{models[0] if models else platform.processor()}; BLAS: {'; '.join(blas)}\n"
        f"randproj {rp.info()}\n{', '.join(f'{p} {version(p)}' for p in packages)}\n"
    )


def main() -> int:
    """Return 0 if every row meets its floor."""
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of: {' '.join(ROWS)}")
    parser.add_argument("--neighbours", action="store_true", help="add nearby shapes")
    parser.add_argument("--repeats", type=int, default=7, help="timings of each side")
    parser.add_argument("--paths", action="store_true", help="add our slower set-ups")
    parser.add_argument("--chart", type=Path, help="draw the ratios in this file")
    parser.add_argument(
        "--curves", type=Path, help="only draw recall against speed, in this file"
    )
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := [name for name in options.rows if name not in ROWS]:
        parser.error(f"no row is named {unknown[0]}")

    if options.curves:
        print(machine())
        vector_search.draw_curves(options.curves)
        return 0

    if options.child:
        row = ROWS[options.rows[0]]
        if isinstance(row, Report):
            text, met = row.make()
            print(f"{row.name}: {text}{'' if met else ' (short)'}")
        else:
            line, met = race(row, options.repeats, options.paths)
            print(line)
        return 0 if met else SHORT

    asked = options.rows or [name for name in ROWS if "." not in name]
    rows = [
        row
        for name, row in ROWS.items()
        if name in asked or (options.neighbours and name.partition(".")[0] in asked)
    ]
    print(machine(), header(options.paths), sep="\n", flush=True)
    worst, lines = 0, []
    for row in sorted(rows, key=lambda row: isinstance(row, Report)):
        command = [
            "-m",
            "benchmarks",
            "--child",
            f"--repeats={options.repeats}",
            *(["--paths"] if options.paths else []),
            row.name,
        ]
        backend = {"RANDPROJ_BACKEND": "numpy"} if row.backend == "numpy" else {}
        done = subprocess.run(
            [sys.executable, *command],
            env=os.environ | backend,
            stdout=subprocess.PIPE,
            text=True,
        )
        print(done.stdout, end="", flush=True)
        lines += done.stdout.splitlines()
        worst = max(worst, {0: 0, SHORT: SHORT}.get(done.returncode, FAILED))
    if options.chart:
        draw(lines, options.chart)
    return worst


if __name__ == "__main__":
    sys.exit(main())
