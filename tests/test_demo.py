import os
import re

import numpy as np
import pytest
import scipy.sparse

import randproj as rp
from examples import demo
from tests.support import ROOT, run_python


def run_script(*arguments):
    return run_python(
        "examples/demo.py",
        *arguments,
        PYTHONPATH=str(ROOT),
        RANDPROJ_BACKEND=rp.info()["backend"],
    )


def save_parts(file, X, **changes):
    csr = scipy.sparse.csr_array(X)
    parts = {name: getattr(csr, name) for name in ("data", "indices", "indptr")}
    np.savez(file, shape=X.shape, **parts | changes)


def save_sparse(format):
    return lambda f, X: scipy.sparse.save_npz(
        f, scipy.sparse.coo_array(X).asformat(format)
    )


def save_half(save):
    def write(file):
        save(file, np.eye(50))
        file.truncate(file.tell() // 2)

    return write


@pytest.fixture
def written(tmp_path):
    def write(save, *arguments):
        file = tmp_path / "my data"
        with file.open("wb") as stream:
            save(stream, *arguments)
        return str(file)

    return write


@pytest.mark.exhaustive
def test_the_default_needs_no_file():
    done = run_script()
    assert (done.returncode, done.stderr) == (0, "")
    assert re.search(r"output +[\d,]{3,} x 512 float32", done.stdout)
    assert re.search(r"time +[\d.]+ ms", done.stdout)
    assert f"backend  {rp.info()['backend']}" in done.stdout
    assert 0 < float(re.search(r"worst \|ratio - 1\| +(\S+)", done.stdout)[1]) < 0.6


def test_terms_are_counted_outside_site_packages(tmp_path):
    files = {
        "a.py": "Spam spam_eggs",
        "empty.py": "",
        "notes.txt": "other",
        "package/b.py": "eggs = ham(1)",
        "site-packages/c.py": "foreign",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    assert demo.count_terms(tmp_path).toarray().tolist() == [[2, 1, 0], [0, 1, 1]]


@pytest.mark.parametrize(
    "save",
    [
        np.save,
        lambda file, X: np.savez(file, y=X[0], X=X),
        save_parts,
        *map(save_sparse, ["csr", "csc", "coo"]),
    ],
    ids=["npy", "npz", "parts", "csr", "csc", "coo"],
)
def test_each_format_gives_the_report_of_its_matrix(save, written, rng, capsys):
    X = rng.poisson(0.2, (20, 600))
    demo.main([written(save, X)])
    Y = rp.RandomProjection(512, random_state=0).fit_transform(X)
    output = capsys.readouterr().out
    assert "input    20 x 600 int64" in output
    assert str(rp.distortion(X, Y)) in output


@pytest.mark.parametrize(("d", "k"), [(2, 1), (100, 50), (512, 256), (513, 512)])
def test_the_output_is_narrower_than_the_input(d, k, rng):
    assert f"output   9 x {k} float64" in demo.project(rng.random((9, d)))


def test_pairs_of_many_rows_are_sampled(rng):
    assert "200,000 pairs, sampled" in demo.project(rng.random((6000, 8)))


@pytest.mark.parametrize(
    ("save", "reason"),
    [
        (lambda f: None, "not a .npy or .npz"),
        (lambda f: f.write(b"1,2\n3,4\n"), "not a .npy or .npz"),
        (save_half(np.save), "file size"),
        (save_half(np.savez), "zip"),
        (lambda f: np.savez(f, A=np.eye(3)), r"only \['A'\]"),
        (lambda f: np.save(f, np.ones(9)), r"shape \(9,\)"),
        (lambda f: np.save(f, np.ones((1, 9))), r"shape \(1, 9\)"),
        (lambda f: np.save(f, np.full((3, 3), np.nan)), "NaN"),
        (lambda f: np.save(f, np.eye(3) * 1j), "(?i)complex"),
        (lambda f: np.save(f, np.full((3, 3), "a")), "X "),
        (lambda f: np.save(f, np.full((3, 3), None)), "objects"),
        (lambda f: save_parts(f, np.eye(3), indices=[0, 1, 7]), "ind(ex|ices)"),
    ],
)
def test_an_unusable_file_gets_one_line(save, reason, written):
    if os.name == "nt" and reason == "file size":
        pytest.skip("Windows itself refuses the mapping, in its own words")
    with pytest.raises(SystemExit, match=r"\ACannot use .*my data: .*\Z") as caught:
        demo.main([written(save)])
    assert re.search(reason, caught.value.code.partition("my data: ")[2])


@pytest.mark.exhaustive
def test_a_missing_file_fails_without_a_traceback():
    done = run_script("no such.npy")
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr == "Cannot read no such.npy: No such file or directory\n"
