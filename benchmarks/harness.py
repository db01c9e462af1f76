"""Times our side of a row against its peers, and prints the result."""

import dataclasses
import statistics
import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

import randproj as rp
from randproj import _core

Call = Callable[[], object]

SETTLE = 0.2  # seconds in which the spinning threads of OpenBLAS or OpenMP go to sleep
SET_UPS = "Default", "1 thread", "No AVX-512", "Portable", "NumPy"


@dataclasses.dataclass
class Case:
    """One job, done by us and by each peer. The fastest peer counts.

    `check` raises unless both sides give right answers. It also warms them up, and
    may return a remark on their accuracy.
    `reset` runs before each timed call, for jobs that change their input.
    """

    ours: Call
    peers: dict[str, Call]
    check: Call
    streamed: np.ndarray | None = None  # an input that must be read at least once
    reset: Call = lambda: None
    calls: int = 1  # in each timing


@dataclasses.dataclass
class Row:
    """A case with its targets, which are ratios of the peer's time to ours."""

    name: str
    work: str
    make: Callable[[], Case]
    must: float | None = None
    aim: float | None = None
    backend: str = "native"


@dataclasses.dataclass
class Report:
    """A measurement that is no race: `make` returns a line and whether it is met."""

    name: str
    make: Callable[[], tuple[str, bool]]
    backend: str = "native"


ROWS: dict[str, Row | Report] = {}


def add(*rows: Row | Report) -> None:
    """Make rows known to the command. A neighbour of row P1 is named like P1.f64."""
    ROWS.update({row.name: row for row in rows})


def require(condition: object, claim: str) -> None:
    """Stop the run if an output is wrong."""
    if not condition:
        raise SystemExit(f"wrong output: it is not true that {claim}")


def seconds(call: Call, calls: int = 1) -> float:
    """Time one call, as the mean of several in a row."""
    start = time.perf_counter()
    for _ in range(calls):
        call()
    return (time.perf_counter() - start) / calls


def peak_heap(call: Call) -> int:
    """Return the most bytes of arrays and objects that a call holds at once."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def one_read(x: np.ndarray) -> float:
    """Time a read of `x` from memory by all threads: no kernel can take less."""
    parts = np.array_split(x.ravel(order="K").view(np.uint8), rp.info()["num_threads"])
    with ThreadPoolExecutor(len(parts)) as pool:
        return min(seconds(lambda: list(pool.map(np.max, parts))) for _ in range(7))


def header(paths: bool) -> str:
    """Return the first two lines of the table."""
    names = ["Peer ms", "Ours ms", "Ratio", "Must", "Aim", "Share of limit", "Peak MB"]
    names += [f"{name} ms" for name in SET_UPS] if paths else []
    rule = "|---|---|---|" + "--:|" * len(names)
    return f"| Row | Work | Peer | {' | '.join(names)} |\n{rule}"


def set_ups(case: Case) -> list[float]:
    """Time our side in each of `SET_UPS`, in turn, and return the least of each."""
    usual = rp.info()["simd"]
    second = "avx2" if usual == "avx512" else usual
    paths = usual, usual, second, "portable", "numpy"
    counts = None, 1, None, None, None
    found: list[list[float]] = [[] for _ in SET_UPS]
    for _ in range(7):
        for times, path, threads in zip(found, paths, counts, strict=True):
            if sum(times) < 2:
                _core.use(path)
                case.reset()
                with rp.config_context(num_threads=threads), threadpool_limits(threads):
                    times.append(seconds(case.ours, case.calls))
    return [min(times) for times in found]


def digits(value: float) -> str:
    """Write three significant digits, with no exponent."""
    return np.format_float_positional(value, 3, fractional=False, trim="-")


def race(row: Row, repeats: int, paths: bool = False) -> tuple[str, bool]:
    """Run the sides in turn. Return a line of the table, and whether Must is met."""
    case = row.make()
    remark = case.check()
    sides = {"": case.ours} | case.peers
    times: dict[str, list[float]] = {name: [] for name in sides}
    for _ in range(repeats):
        for name, call in sides.items():
            case.reset()
            time.sleep(SETTLE)
            times[name].append(seconds(call, case.calls))
    medians = {name: statistics.median(values) for name, values in times.items()}
    ours = medians.pop("")
    peer = min(medians, key=medians.__getitem__)
    ratio = medians[peer] / ours
    met = row.must is None or ratio >= row.must
    case.reset()
    cells = [
        row.name,
        f"{row.work}; {remark}" if remark else row.work,
        peer,
        digits(1e3 * medians[peer]),
        digits(1e3 * ours),
        f"{digits(ratio)}x" + ("" if met else " (short)"),
        *(f"{target:g}x" if target else "" for target in (row.must, row.aim)),
        "" if case.streamed is None else f"{one_read(case.streamed) / ours:.0%}",
        f"{peak_heap(case.ours) / 1e6:.0f}",
    ]
    if paths and row.backend == "native":
        cells += [digits(1e3 * time) for time in set_ups(case)]
    return f"| {' | '.join(cells)} |", met
