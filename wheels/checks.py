"""What the built distributions must hold, and what must build against them."""

import os
import posixpath
import re
import shutil
from pathlib import Path

from wheels.support import BUILD_NEEDS, ROOT, Environment, names

_CPP = '#include "randproj.h"\nint main() { return randproj_set_simd("portable"); }\n'


def check_contents(file: Path) -> None:
    """Check that the interface is there, with each C file and all that it includes."""
    held, core = names(file), ROOT / "randproj/_core"
    needed = {"randproj/py.typed", "randproj/cython_api.pxd"}
    for source in (core / "randproj.h", *core.glob("src/**/*.[ch]")):
        name = source.relative_to(ROOT).as_posix()
        needed.add(name)
        for target in re.findall(r'#\s*include\s+"(.+?)"', source.read_text()):
            needed.add(posixpath.normpath(f"{posixpath.dirname(name)}/{target}"))
    assert needed <= held, f"{file.name} lacks {sorted(needed - held)}"
    if file.suffix == ".whl":
        stray = [name for name in held if not name.startswith("randproj")]
    else:
        stray = [name for name in held if name.endswith((".so", ".pyd", ".o", ".whl"))]
    assert not stray, f"{file.name} holds {stray}"


def check_main_job(environment: Environment, backend: str) -> None:
    """Check that the main job runs on `backend`, with no warning, and is right."""
    result = environment.main_job()
    assert result == (backend, []), result
    environment.run("python", "-I", "-m", "randproj", "--check")
    code = (
        "import platform, numpy, scipy; print(f'Python {platform.python_version()}, "
        "NumPy {numpy.__version__}, SciPy {scipy.__version__}')"
    )
    print("  ", environment.run("python", "-c", code).strip())


def check_no_cython_api(environment: Environment) -> None:
    """Check that a pure installation says why extensions cannot use it."""
    code = "import randproj.cython_api"
    output = environment.run("python", "-c", code, succeeds=False)
    assert "ImportError: randproj.cython_api needs the compiled" in output, output
    assert "built without them on request" in output, output


def check_examples(environment: Environment, tools: Environment) -> None:
    """Build both examples against the installed wheel, and compare them with Python."""
    c, cython = (
        shutil.copytree(ROOT / "examples" / name, environment.folder / name)
        for name in ("embed_c", "embed_cython")
    )
    code = "import randproj; print(randproj.get_include(), end='')"
    include = environment.run("python", "-c", code)
    setting = f"-DRANDPROJ_DIR={include}"
    # -O0 takes a small part of the time of -O3, which the wheel has been through.
    tools.run("cmake", "-S", c, "-B", c / "build", setting, CFLAGS="-O0 -Wall -Werror")
    tools.run("cmake", "--build", c / "build", "--parallel", str(os.cpu_count() or 1))

    if shutil.which("c++"):
        (c / "main.cpp").write_text(_CPP)
        flags = "-Wall", "-Wextra", "-Wpedantic", "-Werror", f"-I{include}"
        tools.run("c++", *flags, "main.cpp", "build/librandproj.a", cwd=c)
        tools.run(c / "a.out")
    else:
        print("   C++ is not tried: there is no c++")

    environment.install(*BUILD_NEEDS)
    environment.run("cythonize", "-i", "spread.pyx", cwd=cython)
    script = ROOT / "wheels/compare_examples.py"
    environment.run("python", "-I", script, c / "build/embed_c", cython)


def check_cibuildwheel(tools: Environment) -> None:
    """Check that the configuration is valid, and gives each platform its wheels."""
    for platform, arch, tags in [
        ("linux", "x86_64", ["manylinux_x86_64", "musllinux_x86_64"]),
        ("linux", "aarch64", ["manylinux_aarch64", "musllinux_aarch64"]),
        ("macos", "x86_64", ["macosx_x86_64"]),
        ("macos", "arm64", ["macosx_arm64"]),
        ("windows", "AMD64", ["win_amd64"]),
    ]:
        options = "--print-build-identifiers", "--platform", platform, "--archs", arch
        found = tools.run("cibuildwheel", *options, cwd=ROOT).split()
        assert {f"cp311-{tag}" for tag in tags} <= set(found), found
        print("  ", *found)
