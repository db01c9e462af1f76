"""Builds the compiled kernels. Everything else is in pyproject.toml.

RANDPROJ_BUILD=pure leaves them out, and RANDPROJ_BUILD=release makes a failed
compile an error. Otherwise a failed compile installs the NumPy kernels alone.

`python setup.py build_ext --inplace` and editable installs keep their objects in
build/objects, and compile only what changed. Other builds start from nothing.
"""

import hashlib
import os
import re
import shutil
import subprocess
import sysconfig
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from glob import glob
from pathlib import Path
from tempfile import TemporaryDirectory

import Cython
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py
from setuptools.errors import CCompilerError, ExecError, PlatformError

MODE = os.environ.get("RANDPROJ_BUILD", "")
if MODE not in ("", "pure", "release"):
    raise SystemExit(f"RANDPROJ_BUILD must be pure or release, got {MODE!r}.")

CORE = "randproj/_core"
NOTE = f"{CORE}/_not_compiled.txt"  # holds the reason, or nothing if it was asked for
KEPT = Path("build/objects")
LIMITED_API = MODE != "pure" and not sysconfig.get_config_var("Py_GIL_DISABLED")

# No contraction: a fused multiply-add that the source does not ask for would round
# differently from one instruction set to the next.
FLAGS = ["-std=c11", "-O3", "-g0", "-Wall", "-ffp-contract=off", "-fvisibility=hidden"]
MSVC_FLAGS = ["/std:c11", "/O2", "/Ob3"]
# MSVC takes an instruction set for a whole file, which the start of its name tells.
MSVC_ARCH = {"avx2": ["/arch:AVX2"], "avx512": ["/arch:AVX512"]}

NATIVE = Extension(
    "randproj._core._native",
    sorted(glob(f"{CORE}/src/**/*.c", recursive=True)),
    include_dirs=[CORE],
    define_macros=[("Py_LIMITED_API", "0x030B0000")] if LIMITED_API else [],
    py_limited_api=LIMITED_API,
)


def mark_not_compiled(root: Path, reason: str) -> None:
    """Leave `reason` for import to report, and no extension of an earlier build."""
    (root / CORE).mkdir(parents=True, exist_ok=True)
    (root / NOTE).write_text(reason, encoding="utf-8")
    for file in (root / CORE).glob("_native.*"):
        if file.suffix in (".so", ".pyd"):
            file.unlink()


def refresh(target: Path, recipe: object, make: Callable[[], list[str]]) -> None:
    """Call `make`, which writes `target` and lists the files it read, if need be.

    The target is fresh if the recipe and the contents of those files are as they were.
    File times play no part, so a visit to another branch costs nothing.
    """

    def digest(inputs: list[str]) -> str:
        contents = [Path(name).read_bytes() for name in inputs]
        return hashlib.sha256(
            b"\0".join([repr(recipe).encode(), *contents])
        ).hexdigest()

    record = target.with_suffix(".inputs")
    with suppress(OSError, ValueError):
        known, *inputs = record.read_text().splitlines()
        if target.exists() and known == digest(inputs):
            return
    target.parent.mkdir(parents=True, exist_ok=True)
    record.write_text("")
    inputs = make()
    # A file that was saved during the compile may be newer than what the target holds.
    if all(os.stat(name).st_mtime <= record.stat().st_mtime for name in inputs):
        record.write_text("\n".join([digest(inputs), *inputs]))


def translate(folder: Path) -> str:
    """Return the C file that Cython makes of the extension's module."""
    target = folder / "_native.c"
    inputs = sorted([*glob(f"{CORE}/*.pyx"), *glob(f"{CORE}/*.px[di]")])

    def make() -> list[str]:
        from Cython.Compiler import Main

        options = {"output_file": str(target), "full_module_name": NATIVE.name}
        if Main.compile(f"{CORE}/_native.pyx", **options).num_errors:
            raise SystemExit("Cython could not translate _native.pyx.")
        return inputs

    refresh(target, (Cython.__version__, inputs), make)
    return str(target)


def parts(source: str) -> Iterator[tuple[str, list[str]]]:
    """Yield a name and flags for each object that `source` can be split into.

    A file of src/instances gives its table and each family that the table includes.
    """
    table = re.search(r'#include "(.+/table.h)"', Path(source).read_text("utf-8"))
    if not table:
        yield "whole", []
        return
    split = ["-DRP_SPLIT", "-Wno-unused-function"]
    yield "table", split
    families = (Path(source).parent / table[1]).read_text("utf-8").partition("#else")[2]
    for family in re.findall(r'#include "(\w+).h"', families):
        yield family, [*split, f'-DRP_FAMILY="{family}.h"']


class BuildPython(build_py):
    """Marks a pure build as one."""

    def run(self) -> None:
        """Copy the package."""
        super().run()
        if MODE == "pure":
            mark_not_compiled(Path("." if self.editable_mode else self.build_lib), "")


class BuildKernels(build_ext):
    """Compiles the sources side by side, and records a failure for import to report."""

    def run(self) -> None:
        """Build, or fall back."""
        root = Path("." if self.inplace else self.build_lib)
        self.keeps_objects = self.inplace  # setuptools clears `inplace` as it builds
        try:
            super().run()
        except (CCompilerError, ExecError, PlatformError) as error:
            if MODE == "release" or (self.keeps_objects and not self.editable_mode):
                raise
            self.warn(f"installing without the compiled kernels: {error}")
            self.extensions = []  # so that no later step looks for the output
            mark_not_compiled(
                root,
                f"its C code did not compile at installation ({summary(error)}). "
                "Install a C compiler and Python's headers, then randproj again with "
                "pip's --no-cache-dir and --force-reinstall",
            )
        else:
            (root / NOTE).unlink(missing_ok=True)

    def build_extension(self, extension: Extension) -> None:
        """Compile the one extension."""
        folder = KEPT if self.keeps_objects else Path(self.build_temp)
        extension.sources = [translate(folder), *extension.sources]
        if self.compiler.compiler_type == "msvc":
            self.compile_with_msvc()
        else:
            self.compile_in_parallel(folder)
        super().build_extension(extension)

    def compile_with_msvc(self) -> None:
        """Make the compiler work on all cores, and give each file its own flags."""
        compiler, compile_files = self.compiler, self.compiler.compile
        if not compiler.initialized:  # else the threads would race to do it
            compiler.initialize()
        # Under /GL, the linker could move code from one instruction set to another.
        compiler.compile_options = [x for x in compiler.compile_options if x != "/GL"]
        arch = MSVC_ARCH if self.plat_name == "win-amd64" else {}

        def compile_all(sources: list[str], **options: object) -> list[str]:
            def compile_one(source: str) -> str:
                flags = MSVC_FLAGS + arch.get(Path(source).name.partition("_")[0], [])
                return compile_files([source], **options | {"extra_postargs": flags})[0]

            with ThreadPoolExecutor(os.cpu_count()) as pool:
                return list(pool.map(compile_one, sources))

        compiler.compile = compile_all

    def compile_in_parallel(self, folder: Path) -> None:
        """Make the compiler work on all cores, and reuse the objects in `folder`."""
        compiler, compile_files = self.compiler, self.compiler.compile
        version = b""
        with suppress(OSError):  # the first compile reports a missing compiler
            command = [*compiler.linker_exe, "--version"]
            version = subprocess.run(command, capture_output=True).stdout
        setting = version, compiler.compiler_so, compiler.include_dirs, compiler.macros

        def compile_part(
            source: str, part: str, flags: list[str], options: dict
        ) -> str:
            place = str(folder / part)
            (target,) = compiler.object_filenames([source], output_dir=place)
            rule = Path(target).with_suffix(".d")
            flags = [*FLAGS, *flags, "-MMD", "-MT", "object", "-MF", str(rule)]
            options = options | {"output_dir": place, "extra_postargs": flags}

            def make() -> list[str]:
                compile_files([source], **options)
                names = re.findall(r"(?:\\ |[^\s\\]|\\\S)+", rule.read_text())[1:]
                return [name.replace("\\ ", " ") for name in names]

            if self.keeps_objects and not self.force:
                refresh(Path(target), (setting, options), make)
            else:
                rule.with_suffix(".inputs").unlink(missing_ok=True)
                compile_files([source], **options)
            return target

        def compile_all(sources: list[str], **options: object) -> list[str]:
            # Split objects take longer in all, and pay only if they are kept.
            jobs = [
                (source, *part, options)
                for source in sources
                for part in (parts(source) if self.keeps_objects else [("whole", [])])
            ]
            with ThreadPoolExecutor(os.cpu_count()) as pool:
                return list(pool.map(lambda job: compile_part(*job), jobs))

        compiler.compile = compile_all

    def copy_file(self, source: str, target: str, **_: object) -> None:
        """Replace the extension in one step: other processes may be importing it."""
        beside = Path(target).with_name(f".{os.getpid()}{Path(target).suffix}")
        shutil.copy(source, beside)
        os.replace(beside, target)


def summary(error: Exception) -> str:
    """Describe a failed compile without the compiler's arguments."""
    cause = error.args[0] if error.args else error
    if hasattr(cause, "returncode"):
        return f"command {cause.cmd[0]!r} failed with exit code {cause.returncode}"
    return str(error)


# setuptools packs whatever lies in its build folder, so each build gets a new one.
with TemporaryDirectory() as scratch:
    setup(
        ext_modules=[] if MODE == "pure" else [NATIVE],
        cmdclass={"build_py": BuildPython, "build_ext": BuildKernels},
        options={
            "build": {"build_base": scratch},
            "bdist_wheel": {"py_limited_api": "cp311"} if LIMITED_API else {},
        },
    )
