"""Run the quick tests on the installed randproj, and not on the checkout.

Some tests read the package's files, or start Python in the folder above it. So they run
in a temporary copy of the checkout, whose package is a copy of the installed one.
"""

import argparse
import importlib.util
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).resolve().parents[1]
# These have wheels wherever randproj does. tests/optional.py can do without the others.
NEEDED = re.compile(r"hypothesis|pandas|pytest")


def install_test_libraries() -> None:
    """Install the extra `test`, less the optional libraries that have no wheel here."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    wanted = project["optional-dependencies"]["test"]
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--only-binary", ":all:"]
    if subprocess.run([*pip, *wanted], capture_output=True).returncode == 0:
        return
    chosen = list(filter(NEEDED.match, wanted))
    subprocess.run([*pip, *chosen], check=True)
    for library in wanted:
        if library not in chosen and subprocess.run([*pip, library]).returncode:
            print(f"The tests that need {library} will be skipped.", flush=True)


def run_tests(package: Path, arguments: list[str]) -> int:
    """Return the exit status of pytest."""
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        shutil.copytree(package, Path(folder, "randproj"))
        for name in "docs", "examples", "tests", "wheels":
            shutil.copytree(ROOT / name, Path(folder, name))
        for file in [ROOT / "pyproject.toml", *ROOT.glob("*.md")]:
            shutil.copy(file, folder)
        pytest = [sys.executable, "-m", "pytest", "-q", "-p", "tests.optional"]
        pytest += ["--ignore", "randproj/cython_api.py"]  # fails on a pure wheel
        workers = ["-n", "auto", "--dist", "worksteal"]
        variables = os.environ | {
            "PYTHONPATH": folder,
            "PYTHONUTF8": "1",
            "OPENBLAS_NUM_THREADS": "1",  # the workers fill the cores
            "VECLIB_MAXIMUM_THREADS": "1",
        }
        command = [*pytest, *workers, *arguments]
        return subprocess.run(command, cwd=folder, env=variables).returncode


def main() -> int:
    """Run the command."""
    parser = argparse.ArgumentParser(
        description=__doc__, epilog="Other arguments go to pytest.", allow_abbrev=False
    )
    parser.add_argument(
        "--install", action="store_true", help="first install what the tests need"
    )
    options, arguments = parser.parse_known_args()
    spec = importlib.util.find_spec("randproj")
    if not spec or not spec.origin or Path(spec.origin).resolve().parents[1] == ROOT:
        parser.error("install a wheel of randproj first")
    if options.install:
        install_test_libraries()
    return run_tests(Path(spec.origin).parent, arguments)


if __name__ == "__main__":
    sys.exit(main())
