"""The bytes of a file, and how they replace an old one."""

import os
import pickle
import stat
import sys

import numpy as np
import pytest

import randproj as rp
from randproj._format import container
from tests.stored import forgery
from tests.stored.files import refusal, saved_bytes
from tests.stored.objects import OBJECTS

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX files")
SMALL = rp.operators.Gaussian(2, 3, random_state=0)


def test_the_bytes_are_as_documented(file):
    rp.save(file, rp.UnaryQuantizer(np.array([[1, 2], [3, 4]], ">u2").T))
    header = (
        b'["object","UnaryQuantizer",["dict",{"format":1,"params":["dict",'
        b'{"n_levels":["array","<u2",[2,2],"F"]}],"output":null,"fit":null,'
        b'"extra":["dict",{}]}]]'
    )
    assert file.read_bytes() == forgery.sealed(header, b"\1\0\2\0\3\0\4\0")


def test_truncations_and_changed_bytes(file):
    whole = saved_bytes("unary")
    for i in (*range(33), *range(33, len(whole), 13), len(whole) - 1):
        assert "truncated" in refusal(file, whole[:i])
        changed = whole[:i] + bytes([whole[i] ^ 1]) + whole[i + 1 :]
        cause = refusal(file, changed)
        if i < 8:
            assert "not written by randproj.save" in cause
        else:
            assert "damaged" in cause or (16 <= i < 32 and "truncated" in cause)
    assert "damaged" in refusal(file, whole + b"\0")


def test_no_code_is_run(file):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(file.with_name("ran")),)

    assert "not written by" in refusal(file, trap := pickle.dumps(Trap()))
    header = b'["array","|O",[1],"C"]'
    assert "unknown type" in refusal(file, forgery.sealed(header, trap))
    header = b'["object","os.mkdir","ran"]'
    assert "unknown class" in refusal(file, forgery.sealed(header))
    assert os.listdir(file.parent) == [file.name]


@pytest.mark.parametrize(
    ("header", "data", "cause"),
    [
        (b"{", b"", "Expecting"),
        (b"[" * 100_000, b"", "recursion|Expecting"),
        (b'["list",' * 99 + b"0" + b"]" * 99, b"", "nested"),
        (b'["set"]', b"", "unknown node"),
        (b"7", b"", "one object"),
        (forgery.parts(saved_bytes("srht"))[0], b"spare", "one object"),
        (b'["array","<f8",[1000000000000],"C"]', b"", "larger than the rest"),
        (b'["array","<f8",[-1,-1],"C"]', bytes(8), "shape"),
        (b'["array","<U0",[1000000000000],"C"]', b"", "unknown type"),
        (b'["array","|b1",[1],"C"]', b"\2", "no values"),
        (b'["array","<U1",[1],"C"]', b"\xff" * 4, "no values"),
    ],
    ids=range(11),
)
def test_bad_headers(header, data, cause, file):
    message = refusal(file, forgery.sealed(header, data))
    assert any(words in message for words in cause.split("|"))


@pytest.mark.parametrize("error", [KeyboardInterrupt, OSError])
@pytest.mark.parametrize(
    ("module", "step"), [(container, "pieces"), (os, "fsync"), (os, "replace")]
)
def test_an_interruption_leaves_the_old_file(module, step, error, file, monkeypatch):
    def fail(*arguments):
        assert len(os.listdir(file.parent)) == 2
        assert file.read_bytes() == old  # as a killed process would leave it
        raise error

    file.write_bytes(old := saved_bytes("pca"))
    monkeypatch.setattr(module, step, fail)
    with pytest.raises(error):
        rp.save(file, OBJECTS["sketch"]())
    assert os.listdir(file.parent) == [file.name]
    assert file.read_bytes() == old


@posix
def test_permissions_and_links(file):
    (link := file.with_name("link")).symlink_to(file.name)
    (plain := file.with_name("plain")).touch()
    rp.save(link, SMALL)
    assert file.stat().st_mode == plain.stat().st_mode
    file.chmod(0o640)
    rp.save(os.fsencode(link), SMALL.T)
    assert link.is_symlink()
    assert stat.S_IMODE(file.stat().st_mode) == 0o640
    assert rp.load(file).shape == (3, 2)


def test_a_read_only_file_stays(file, monkeypatch):
    file.write_bytes(b"old")
    monkeypatch.setattr(os, "access", lambda *_: False)  # root may write to any
    with pytest.raises(PermissionError):
        rp.save(file, SMALL)
    assert file.read_bytes() == b"old"
