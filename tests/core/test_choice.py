import platform
import shutil

import pytest

import randproj as rp
from tests.support import PATHS, ROOT, run_python

needs_native = pytest.mark.skipif(
    PATHS == ["numpy"], reason="RANDPROJ_BACKEND is numpy"
)


def info(**options):
    done = run_python("-m", "randproj", **options)
    return dict(line.split(": ") for line in done.stdout.splitlines()), done.stderr


@pytest.fixture
def unbuilt(tmp_path):
    ignore = shutil.ignore_patterns("*.so", "*.pyd", "src", "_not_compiled.txt")
    shutil.copytree(ROOT / "randproj", tmp_path / "randproj", ignore=ignore)
    return tmp_path


@needs_native
def test_the_best_instruction_set_is_the_default():
    assert info(RANDPROJ_NUM_THREADS="3") == (
        {
            "version": rp.__version__,
            "backend": "native",
            "simd": PATHS[-1],
            "num_threads": "3",
        },
        "",
    )


@pytest.mark.exhaustive
@needs_native
@pytest.mark.parametrize("cap", ["portable", "avx2", "neon"])
def test_simd_is_a_cap(cap):
    assert info(RANDPROJ_SIMD=cap)[0]["simd"] == (cap if cap in PATHS else "portable")


@needs_native
def test_neon_comes_with_every_64_bit_arm():
    assert ("neon" in PATHS) == (platform.machine().lower() in ("aarch64", "arm64"))


@pytest.mark.exhaustive
def test_numpy_on_request_is_silent():
    found, errors = info(RANDPROJ_BACKEND="numpy")
    assert (found["backend"], found["simd"], errors) == ("numpy", "none", "")


@pytest.mark.exhaustive
@pytest.mark.parametrize("variable", ["RANDPROJ_BACKEND", "RANDPROJ_SIMD"])
def test_a_misspelt_choice_is_an_error(variable):
    assert f"ImportError: {variable} must be one of" in info(**{variable: "fast"})[1]


@pytest.mark.exhaustive
def test_an_unbuilt_checkout_says_so_once(unbuilt):
    (unbuilt / "setup.py").touch()
    found, errors = info(cwd=unbuilt)
    assert found["backend"] == "numpy"
    assert errors.count("RuntimeWarning") == 1
    assert "source checkout" in errors


@pytest.mark.exhaustive
def test_an_extension_that_does_not_load_gives_the_reason(unbuilt):
    (unbuilt / "randproj/_core/_native.py").write_text("raise ImportError('no libc')")
    assert "does not load (no libc)" in info(cwd=unbuilt)[1]


@pytest.mark.exhaustive
def test_native_fails_loudly(unbuilt):
    found, errors = info(cwd=unbuilt, RANDPROJ_BACKEND="native")
    assert not found
    assert "ImportError: RANDPROJ_BACKEND is native" in errors


def test_optional_packages_are_not_imported():
    code = (
        "import sys, randproj as rp; rp.RandomProjection(1).fit_transform([[1, 2]]);"
        "print({'sklearn', 'pandas', 'dask', 'matplotlib', 'tqdm'} & set(sys.modules))"
    )
    assert run_python("-c", code).stdout == "set()\n"
