"""PyTorch's tensors. They need the extra `test-torch`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import randproj as rp
from randproj._arrays import as_matrix, matrix, to_dense
from tests.calls import CALLS, OPERATORS, WITH_OUT, X
from tests.support import assert_same_numbers, noting, peak_memory

torch = pytest.importorskip("torch")
# torch calls several of its layouts beta, or deprecated.
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(beta|prototype|deprecated|invariant|experimental)"
)

A = np.array([[0, 1, 0, -2], [3, 0, 0, 0.5]], np.float32)
FORMS = {
    "strided": lambda t: t.T.contiguous().T,
    "parameter": torch.nn.Parameter,
    "result": lambda t: t.requires_grad_() * 1,
    "bfloat16": lambda t: t.bfloat16().T.contiguous().T.requires_grad_(),
    "float8": lambda t: t.to(torch.float8_e4m3fn),
    "negated": lambda t: (-1j * t).conj().imag,
    "quantized": lambda t: torch.quantize_per_tensor(t, 0.5, 3, torch.qint8),
    "nested": pytest.param(
        lambda t: torch.nested.nested_tensor(list(t), layout=torch.jagged),
        marks=pytest.mark.exhaustive,  # It imports torch's compiler.
    ),
    "coo": lambda t: t.to_sparse().requires_grad_(),
    "coo_duplicates": lambda t: torch.sparse_coo_tensor(
        t.nonzero().T.repeat(1, 2), t[t != 0].repeat(2) / 2, t.shape
    ),
    "coo_of_rows": lambda t: t.to_sparse(1),
    "csr": lambda t: t.to_sparse_csr().requires_grad_(),
    "csr_bfloat16": lambda t: t.bfloat16().to_sparse_csr(),
    "csc_half": lambda t: t.half().to_sparse_csc(),
    "bsr": lambda t: t.to_sparse_bsr((1, 2)),
    "bsc": lambda t: t.to_sparse_bsc((1, 2)),
    "list": lambda t: list(t.bfloat16().requires_grad_()),
    "list_of_sparse": lambda t: [row.to_sparse() for row in t],
    "column": lambda t: pd.Series(np.fromiter(t.requires_grad_(), object)),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_forms(form):
    assert_array_equal(to_dense(as_matrix(form(torch.tensor(A)))), A, strict=True)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", CALLS)
def test_every_call(name):
    call = CALLS[name]
    expected, x = call(call.good), torch.tensor(call.good.copy())
    forms = [x.bfloat16().requires_grad_()] if x.is_floating_point() else [x]
    for form in forms + ([x.to_sparse_csr()] if call.sparse else []):
        assert_same_numbers(call(form), expected)
    with pytest.raises(TypeError, match=r"device 'meta'.*\.cpu\(\)"):
        call(x.to("meta"))


def test_nothing_is_copied_whole(monkeypatch):
    monkeypatch.setattr(matrix, "_READ_BYTES", 1 << 16)
    x = torch.arange(8000 * 200).reshape(8000, 200) % 99.0
    assert np.shares_memory(as_matrix(x), x.numpy())
    S, half = rp.operators.SparseSign(4, 200), x.bfloat16()
    assert peak_memory(lambda: S.apply(half)) < half.nbytes / 2
    assert_array_equal(S.apply(half), S.apply(x), strict=True)


def test_malformed_and_misshapen_ones():
    bad = torch.sparse_csr_tensor([0, 1], [9], [1.0], (1, 2), check_invariants=False)
    with pytest.raises(ValueError, match="malformed"):
        as_matrix(bad)
    with pytest.raises(ValueError, match="must be a matrix"):
        as_matrix(torch.ones(2, 2, 2).to_sparse())
    with pytest.raises(TypeError, match="must be dense"):
        rp.fwht(torch.ones(2).to_sparse())


def test_out():
    writers = {name: make().apply for name, make in OPERATORS.items()}
    writers |= {name: make().fit(X).transform for name, make in WITH_OUT.items()}
    for name, write in (writers | {"fwht": rp.fwht}).items():
        with noting(name):
            expected = write(X)
            out = torch.ones_like(torch.tensor(expected))
            assert write(torch.tensor(X), out=out) is out
            assert_array_equal(out.numpy(), expected)


def test_bad_out():
    x, S = torch.ones(4, 4), rp.operators.Gaussian(4, 4)
    for out, cause in [
        (x, "overlaps"),
        (x.double(), "dtype"),
        (x.bfloat16(), "dtype"),
        (x.to_sparse(), "dense"),
        (x.to("meta"), "CPU"),
        (x.clone().requires_grad_(), "detach"),
        (torch.ones(4).expand(4, 4), "share memory"),
    ]:
        with (
            noting(cause),
            pytest.raises((TypeError, ValueError), match=f"out .*{cause}"),
        ):
            S.apply(x, out=out)


def test_a_gradient_notices_that_out_was_overwritten():
    x, weights = torch.ones(4), torch.ones(4, requires_grad=True)
    loss = weights @ x
    assert rp.fwht(x, out=x) is x
    with pytest.raises(RuntimeError, match="inplace"):
        loss.backward()
