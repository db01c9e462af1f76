"""Install the working tree in clean environments: `make test-install`.

Nothing here imports randproj, so the checkout need not be built. Two tests compile,
with no optimisation; `make wheels` compiles the sdist with the flags of a release.
"""

import re

import pytest

from wheels.support import (
    BUILD_NEEDS,
    EXTENSION,
    RUN_NEEDS,
    Environment,
    build_sdist,
    download_dependencies,
    names,
    run,
    snapshot,
)

pytestmark = pytest.mark.install

NOTE = "randproj/_core/_not_compiled.txt"


def assert_falls_back(result, compiler):
    backend, (warning,) = result
    assert backend == "numpy"
    assert "did not compile at installation" in warning
    assert f"{compiler}'" in warning
    assert len(warning) < 400


def script(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return str(path)


@pytest.fixture
def quick_cc(tmp_path):
    """The last -O wins, and this one takes a small part of the time."""
    return script(tmp_path / "quick-cc", 'exec cc "$@" -O0')


@pytest.fixture(scope="module")
def dependencies(tmp_path_factory):
    return download_dependencies(tmp_path_factory.mktemp("dependencies"))


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    return snapshot(tmp_path_factory.mktemp("repository") / "randproj")


@pytest.fixture(scope="module")
def sdist(repository, dependencies, tmp_path_factory):
    environment = Environment(tmp_path_factory.mktemp("sdist"), dependencies)
    return build_sdist(repository, environment)


@pytest.fixture
def clone(repository, tmp_path):
    run("git", "clone", repository, tmp_path / "a clone")
    return (tmp_path / "a clone").resolve()


@pytest.fixture(scope="module")
def libraries(dependencies, tmp_path_factory):
    environment = Environment(tmp_path_factory.mktemp("libraries"), dependencies)
    environment.install(*RUN_NEEDS)
    return environment


@pytest.fixture
def environment(dependencies, libraries, tmp_path):
    environment = Environment(tmp_path / "environment", dependencies)
    environment.borrow(libraries)
    return environment


def test_a_git_url(environment, repository, quick_cc):
    environment.install(f"git+{repository.as_uri()}", CC=quick_cc)
    assert environment.main_job() == ("native", [])


def test_builds_of_one_clone_leave_nothing_for_the_next(environment, clone, quick_cc):
    environment.install("--editable", clone, RANDPROJ_BUILD="pure")
    assert environment.main_job(home=clone) == ("numpy", [])

    environment.install(clone, RANDPROJ_BUILD="pure")
    environment.install(clone, CC=quick_cc)
    assert environment.main_job() == ("native", [])
    assert not list(environment.folder.rglob(NOTE))

    environment.install(clone, CC="false")
    assert_falls_back(environment.main_job(), "false")


def test_a_rebuild_compiles_only_what_changed(environment, clone, tmp_path):
    # This compiler finds the real headers, but writes empty files.
    cc = script(
        tmp_path / "empty-cc",
        'case " $* " in *" -c "*) cc "$@" -MM || exit;; esac\n'
        'while [ $# -gt 0 ]; do [ "$1" != -o ] || : > "$2"; shift; done',
    )
    environment.install(*BUILD_NEEDS)

    def build(**variables):
        command = "python", "setup.py", "build_ext", "--inplace"
        output = environment.run(*command, cwd=clone, CC=cc, **variables)
        return re.findall(r" -o build/objects/(\w+)/", output)

    everything = build()
    header = clone / "randproj/_core/src/kernels/finite.h"
    translated = clone / "build/objects/_native.c"
    written = translated.stat().st_mtime_ns
    header.touch()
    assert build() == []

    header.write_text(f"{header.read_text()}\n")
    assert set(build()) == {"finite"}
    assert sorted(build(CFLAGS="-DOTHER")) == sorted(everything)
    assert translated.stat().st_mtime_ns == written

    header.write_text('#include "missing.h"\n')
    build(CFLAGS="-DOTHER", succeeds=False)
    assert (clone / EXTENSION).exists()


@pytest.mark.parametrize("compiler", ["/nonexistent", "false"])
def test_the_sdist_without_a_compiler(environment, sdist, compiler):
    environment.install(sdist, CC=compiler)
    assert_falls_back(environment.main_job(), compiler)


@pytest.mark.parametrize("compiler", ["/nonexistent", "false"])
def test_editable_without_a_compiler(environment, clone, compiler):
    (clone / EXTENSION).write_text("of an earlier build")
    environment.install("--editable", clone, CC=compiler)
    assert_falls_back(environment.main_job(home=clone), compiler)
    assert not (clone / EXTENSION).exists()


def test_a_pure_wheel_is_silent_and_holds_nothing_stale(environment, clone):
    (clone / "build/lib/randproj/_core").mkdir(parents=True)
    for name in (EXTENSION, f"build/lib/{EXTENSION}", "build/lib/randproj/old.py"):
        (clone / name).touch()
    wheel = environment.build_wheel(clone, RANDPROJ_BUILD="pure")
    assert wheel.name.endswith("-py3-none-any.whl")
    assert not {EXTENSION, "randproj/old.py"} & names(wheel)
    environment.install(wheel)
    assert environment.main_job() == ("numpy", [])


@pytest.mark.parametrize(
    ("mode", "message"),
    [("release", "/nonexistent"), ("fast", "RANDPROJ_BUILD must be pure or release")],
)
def test_builds_that_must_fail(environment, clone, mode, message):
    variables = {"RANDPROJ_BUILD": mode, "CC": "/nonexistent"}
    assert message in environment.install(clone, succeeds=False, **variables)
