"""``python -m randproj --check``, which tests the kernels on this machine.

A compiler can get one instance of a kernel wrong and all others right. So each kernel
runs beside its NumPy twin on the cases in `families`, on each instruction set, and each
kind of operator is held to the answers in `frozen`.
"""

from randproj import _core
from randproj._check import families, frozen  # noqa: F401 (the families fill CASES)
from randproj._check.cases import CASES
from randproj._check.twins import compare

_SHOWN = 10  # differences for each instruction set


def check() -> bool:
    """Print a line for NumPy and for each instruction set, and say if all is well."""
    sets = _core.instruction_sets()
    before = "numpy" if _core.backend == "numpy" else _core.simd
    faults: dict[str, list[str]] = {path: [] for path in ["numpy", *sets]}
    calls = 0
    try:
        for kernel, cases in CASES.items() if sets else ():
            for arguments in cases:
                calls += 1
                for simd, fault in compare(kernel, arguments, sets, cases.tidy):
                    faults[simd].append(fault)
        for path, found in faults.items():
            _core.use(path)
            found += frozen.differences()
    finally:
        _core.use(before)

    for path, found in faults.items():
        done = f"{frozen.COUNT} frozen answers"
        if path != "numpy":
            done += f", {calls} calls of {len(CASES)} kernels"
        print(f"{path}: {f'WRONG in {len(found)}' if found else 'ok'} ({done})")
        for fault in found[:_SHOWN]:
            print(f"    {fault}")
    if not sets:
        print("There are no compiled kernels to check.")
    return not any(faults.values())
