"""Makes the environments of `make test-newest` and `make test-oldest`.

``python -m tests.environments newest|oldest FOLDER`` needs only the standard library.
randproj is not installed there: the tests import the checkout, whose extension serves
every Python.
"""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

PROJECT = tomllib.loads(
    (Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8")
)["project"]
# What is installed of the extra `test`. The tests that need the rest are skipped.
KEPT = (
    "h5py",
    "hypothesis",
    "pandas",
    "polars",
    "pytest",
    "pytest-xdist",
    "scikit-learn",
)

_PROBE = """import ensurepip, sys, sysconfig
assert sys.implementation.name == "cpython" and sys.version_info.releaselevel == "final"
assert not sysconfig.get_config_var("Py_GIL_DISABLED")
print(*sys.version_info[:3])"""


def name_of(requirement):
    return re.match(r"[\w.-]+", requirement)[0]


def requirements(age):
    """Return what to install. The oldest are the lower bounds that we declare."""
    tools = [r for r in PROJECT["optional-dependencies"]["test"] if name_of(r) in KEPT]
    libraries = PROJECT["dependencies"] + [r for r in tools if "scikit-learn" in r]
    if age == "oldest":
        libraries = [r.replace(">=", "==") for r in libraries]
        libraries.append("pandas<3")  # Later ones refuse our oldest SciPy.
    return libraries + [r for r in tools if "scikit-learn" not in r]


def version_of(python):
    """Return the version of a released CPython that can load the extension, or ()."""
    try:
        probe = subprocess.run([python, "-c", _PROBE], capture_output=True, text=True)
    except OSError:
        return ()
    return tuple(map(int, probe.stdout.split()))


def pythons():
    """Return the last patch of each supported Python on the path and in pyenv."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]
    files = [file for folder in folders for file in folder.glob("python3.[1-9][0-9]")]
    least = tuple(map(int, re.findall(r"\d+", PROJECT["requires-python"])))
    found = {version_of(file): file for file in [*files, sys.executable]}
    latest = {version[:2]: version for version in sorted(found) if version >= least}
    return {version: found[version] for version in latest.values()}


def make(age, folder):
    version, base = {"newest": max, "oldest": min}[age](pythons().items())
    python = Path(folder, "bin", "python")
    if version_of(python) != version:
        subprocess.run([base, "-m", "venv", "--clear", folder], check=True)
    pip = [python, "-m", "pip", "--disable-pip-version-check"]
    install = ["install", "--quiet", "--upgrade", "--only-binary", ":all:"]
    subprocess.run([*pip, *install, *requirements(age)], check=True)
    names = set(map(name_of, requirements(age)))
    listed = subprocess.check_output([*pip, "freeze"], text=True).split()
    print(f"Python {'.'.join(map(str, version))}:", end=" ")
    print(*(line for line in listed if line.partition("==")[0] in names))


if __name__ == "__main__":
    make(*sys.argv[1:])
