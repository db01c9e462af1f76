"""``python -m randproj`` prints `randproj.info`, and can check the kernels."""

import argparse
import faulthandler
import sys

from randproj import info


def main() -> int:
    """Run the command, and return its exit status."""
    parser = argparse.ArgumentParser(
        prog="python -m randproj", description="Describe the kernels in use."
    )
    parser.add_argument(
        "--check",
        action="store_true",
        help="also test every kernel on every instruction set of this machine, and "
        "exit with status 1 if a result is wrong",
    )
    options = parser.parse_args()
    for name, value in info().items():
        print(f"{name}: {value}", flush=True)
    if not options.check:
        return 0

    from randproj._check import check

    faulthandler.enable()  # so that a crash, too, says where it was
    print()
    return 0 if check() else 1


if __name__ == "__main__":
    sys.exit(main())
