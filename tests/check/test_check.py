"""``python -m randproj --check`` is complete, and can fail."""

import json
import re

import numpy as np
import pytest

import randproj as rp
from randproj import _check, _core
from randproj._check import frozen
from randproj._check.cases import CASES
from tests.operators.kinds import FROZEN, FROZEN_AT, KINDS
from tests.support import ROOT, run_python

SETS = _core.instruction_sets()
compiled = pytest.mark.skipif(not SETS, reason="needs the compiled kernels")


def test_no_kernel_is_missing():
    assert set(CASES) == set(_core.twins.__all__)
    assert all(next(iter(cases), None) for cases in CASES.values())
    tables = "".join(
        file.read_text("utf-8") for file in ROOT.glob("randproj/**/table.h")
    )
    assert set(CASES) == set(re.findall(r"\bX\((\w+)\)", tables))


@compiled
def test_no_function_of_the_extension_is_missing():
    from randproj._core import _native

    kind = type(_native.fwht)
    names = {name for name, value in vars(_native).items() if isinstance(value, kind)}
    assert names - {"instruction_sets", "use"} == set(CASES)


def test_the_answers_are_the_frozen_ones_of_every_kind():
    answers = json.loads(FROZEN.read_text())
    assert (*frozen.SHAPE, frozen.SEED) == FROZEN_AT
    for name, kind in KINDS.items():
        assert (kind.cls, kind.params, answers[name][0]) in frozen.ANSWERS


@pytest.mark.exhaustive
def test_this_machine_passes():
    result = run_python("-W", "error", "-m", "randproj", "--check")
    assert result.returncode == 0, result.stdout + result.stderr
    assert re.findall(r"(\w+): ok", result.stdout) == ["numpy", *SETS]


# One instance of one kernel is wrong in one entry, by a part in a billion.
PLANTED = """
import runpy
from randproj import _core
from randproj._check.cases import CASES
from randproj._core import _native

def wrong(op, x, out, right=_native.lookup_dense):
    right(op, x, out)
    if (_core.simd, op.radix, x.dtype) == (_core.instruction_sets()[-1], 3, "float64"):
        out[-1, -1] += 1e-9

_native.lookup_dense = wrong
for name in set(CASES) - {"lookup_dense"}:
    del CASES[name]
runpy.run_module("randproj", run_name="__main__")
"""


@pytest.mark.exhaustive
@compiled
def test_a_planted_difference_fails_the_command():
    result = run_python("-c", PLANTED, "--check")
    assert result.returncode == 1
    assert re.findall(r"(\w+): WRONG", result.stdout) == SETS[-1:]
    assert re.findall(r"(\w+): ok", result.stdout) == ["numpy", *SETS[:-1]]
    assert "lookup_dense(Lookup(3, 0.3, " in result.stdout


def flip_a_bit(x, out):
    out.view(np.uint8)[0, out.itemsize - 1] ^= 1


def refuse(x, out):
    raise ValueError("no")


FAULTS = {
    "a bit": flip_a_bit,
    "NaN": lambda x, out: out.fill(np.nan),
    "a write past the end": lambda x, out: out.base[-1].fill(0),
    "a changed input": lambda x, out: x.fill(0),
    "a result": lambda x, out: 1,
    "an exception": refuse,
}


@compiled
@pytest.mark.parametrize("fault", FAULTS.values(), ids=FAULTS)
def test_each_kind_of_fault_is_seen(fault, monkeypatch, capsys):
    from randproj._core import _native

    right, before = _native.copy, rp.info()
    monkeypatch.setattr(_native, "copy", lambda x, out: right(x, out) or fault(x, out))
    monkeypatch.setattr(_check, "CASES", {"copy": CASES["copy"]})
    monkeypatch.setattr(frozen, "ANSWERS", [])
    assert not _check.check()
    assert re.findall(r"(\w+): WRONG", capsys.readouterr().out) == SETS
    assert rp.info() == before


@compiled
@pytest.mark.parametrize("kernel", CASES)
def test_a_kernel_that_does_nothing_is_seen(kernel, monkeypatch, restore_path):
    monkeypatch.setattr(f"randproj._core._native.{kernel}", lambda *arguments: None)
    faults = (
        _check.compare(kernel, a, SETS[:1], CASES[kernel].tidy) for a in CASES[kernel]
    )
    assert any(map(list, faults))


def test_wrong_twins_fail_without_an_extension(monkeypatch, capsys):
    monkeypatch.setattr(_core, "instruction_sets", list)
    assert _check.check()
    assert "no compiled kernels" in capsys.readouterr().out
    monkeypatch.setattr(_core.twins, "random_normals", lambda *a: a[-1].fill(1))
    assert not _check.check()
    assert "Gaussian, by its entries" in capsys.readouterr().out
