"""Clean environments and builds, for `make wheels` and `make test-install`.

Nothing here imports randproj, or anything else outside the standard library.
"""

import json
import os
import shutil
import subprocess
import sys
import tarfile
import tomllib
import zipfile
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
_PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
BUILD_NEEDS: list[str] = _PROJECT["build-system"]["requires"]
RUN_NEEDS: list[str] = _PROJECT["project"]["dependencies"]
EXTENSION = "randproj/_core/_native.abi3.so"

Word = str | Path


def run(
    *command: Word, cwd: Path | None = None, succeeds: bool = True, **variables: str
) -> str:
    """Return the output of a command, with its errors if it is meant to fail."""
    ours = ("RANDPROJ_", "PYTHONPATH", "GIT_")
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(ours)}
    done = subprocess.run(
        command,
        cwd=cwd,
        env=inherited | variables,
        capture_output=True,
        text=True,
        timeout=900,
    )
    output = done.stdout + done.stderr
    if (done.returncode == 0) != succeeds:
        line = " ".join(map(str, command))
        raise RuntimeError(f"{line} ended with code {done.returncode}:\n{output}")
    return done.stdout if succeeds else output


class Environment:
    """An empty virtual environment, in a folder away from any checkout.

    It installs from the folder `dependencies`, or without one from pip's index.
    """

    def __init__(
        self,
        folder: Path,
        dependencies: Path | None = None,
        python: Word = sys.executable,
    ) -> None:
        run(python, "-m", "venv", "--without-pip", folder)
        self.folder = folder.resolve()
        self.python = folder / "bin/python"
        self.options: list[Word] = ["--only-binary", ":all:"]
        if dependencies:
            # No cache: pip would reuse the wheel of a build with other variables.
            self.options = ["--no-cache-dir", "--no-index", "-f", dependencies]

    def pip(self, command: str, *arguments: Word, **variables: Any) -> str:
        """Run pip for this environment, which has none of its own."""
        pip = sys.executable, "-m", "pip", "--python", self.python
        return run(*pip, command, *self.options, *arguments, **variables)

    def install(self, *arguments: Word, **variables: Any) -> str:
        """Run ``pip install``."""
        return self.pip("install", "--no-compile", *arguments, **variables)

    def borrow(self, other: "Environment") -> None:
        """See the packages of `other`, which spares installing SciPy once more."""
        (ours,), (theirs,) = (
            e.folder.glob("lib/*/site-packages") for e in (self, other)
        )
        (ours / "borrowed.pth").write_text(f"{theirs}\n")

    def run(self, *command: Word, **variables: Any) -> str:
        """Run a command in the folder, with the environment's programs first."""
        path = f"{self.python.parent}{os.pathsep}{os.environ['PATH']}"
        variables.setdefault("cwd", self.folder)
        return run(*command, PATH=path, **variables)

    def build_wheel(self, source: Path, **variables: Any) -> Path:
        """Build the one wheel that the folder is to hold."""
        self.pip("wheel", "--no-deps", "-w", self.folder, source, **variables)
        (wheel,) = self.folder.glob("*.whl")
        return wheel

    def main_job(self, home: Path | None = None) -> tuple[str, list[str]]:
        """Return the backend and the warnings, of the package under `home`."""
        output = self.run(self.python, "-I", ROOT / "wheels/main_job.py")
        file, backend, warnings = json.loads(output)
        assert Path(file).resolve().is_relative_to(home or self.folder), file
        return backend, warnings


def names(file: Path) -> set[str]:
    """List a wheel, or an sdist from its top folder."""
    if file.suffix == ".whl":
        with zipfile.ZipFile(file) as wheel:
            return set(wheel.namelist())
    with tarfile.open(file) as sdist:
        return {name.partition("/")[2] for name in sdist.getnames()}


def download_dependencies(folder: Path) -> Path:
    """Fill `folder` with the newest of all that builds and runs the package."""
    run(sys.executable, "-m", "pip", "download", "-d", folder, *BUILD_NEEDS, *RUN_NEEDS)
    return folder


def snapshot(folder: Path) -> Path:
    """Make the working tree one commit, with changes that are not committed yet."""
    made = ".venv", ".*_cache", "__pycache__", "build", "dist", "*.egg-info", "*.so"
    shutil.copytree(ROOT, folder, ignore=shutil.ignore_patterns(".git", *made))
    settings = "user.name=test", "user.email=test@example.com", "commit.gpgsign=false"
    git = "git", *(word for setting in settings for word in ("-c", setting))
    for command in (["init"], ["add", "."], ["commit", "-m", "Snapshot"]):
        run(*git, *command, cwd=folder)
    return folder


def build_sdist(repository: Path, environment: Environment) -> Path:
    """Build from a clone, which has nothing that git ignores."""
    environment.install(*BUILD_NEEDS)
    clone = environment.folder / "clone"
    run("git", "clone", repository, clone)
    code = "from setuptools.build_meta import build_sdist; build_sdist('..')"
    run(environment.python, "-c", code, cwd=clone)
    (archive,) = environment.folder.glob("*.tar.gz")
    return archive
