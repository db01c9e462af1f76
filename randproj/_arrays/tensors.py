"""PyTorch's tensors, as views of their memory. Whoever has one has imported torch."""

import sys
from typing import Any

import numpy as np
import scipy.sparse

from randproj._arrays.matrix import loaded, working_dtype
from randproj._arrays.narrow import by_blocks
from randproj._arrays.sparse import as_compressed
from randproj._arrays.unreadable import by_numpy, unreadable

_FLOAT32 = np.dtype(np.float32)


def is_tensor(x: object) -> bool:
    """Say whether `x` is a tensor, on any device."""
    return isinstance(x, getattr(sys.modules.get("torch"), "Tensor", ()))


def read_tensor(X: Any, name: str) -> Any:
    """Claim a tensor of any layout and type. Its gradient is left behind."""
    if not is_tensor(X):
        return None
    _check_device(X, name, "Pass its .cpu().")
    if hasattr(X, "get_mask"):
        raise TypeError(f"{name} is a masked tensor. Fill it, with to_tensor(value).")
    try:
        X = X.detach()
        if X.is_nested:
            return by_numpy([loaded(_dense(row)) for row in X.unbind()], name)
        return _sparse(X, name) if "sparse" in str(X.layout) else _dense(X)
    except (RuntimeError, TypeError) as error:
        raise unreadable(X, name, error) from error


def as_out(out: Any) -> np.ndarray:
    """Return the memory of a tensor that is to receive a result."""
    torch = sys.modules["torch"]
    _check_device(out, "out", "Pass a tensor on the CPU, and move it afterwards.")
    if out.requires_grad:
        raise ValueError("out needs a gradient, which this has not. Pass out.detach().")
    try:
        view = out.numpy()
    except (RuntimeError, TypeError):
        raise TypeError(
            "out must be a plain dense tensor of the result's dtype, "
            f"got {out.dtype} in the layout {out.layout}."
        ) from None
    if not out.is_inference():  # A gradient that needs the old values must now fail.
        torch.autograd.graph.increment_version(out)
    return view


def _check_device(x: Any, name: str, remedy: str) -> None:
    if x.device.type != "cpu":
        raise TypeError(
            f"{name} must be on the CPU, got a tensor on the device '{x.device}'. "
            f"{remedy}"
        )


def _dense(x: Any) -> Any:
    torch = sys.modules["torch"]
    if x.is_quantized:
        x = x.dequantize()
    x = (x.to_dense() if x.is_mkldnn else x).resolve_conj().resolve_neg()
    if x.dtype == torch.bfloat16:
        return by_blocks(x.view(torch.int16).numpy(), _FLOAT32, _from_bfloat16)
    if x.is_floating_point() and x.element_size() == 1:
        table = torch.arange(256, dtype=torch.uint8).view(x.dtype).float().numpy()
        return by_blocks(x.view(torch.uint8).numpy(), _FLOAT32, table.__getitem__)
    if x.is_complex() and x.element_size() < 8:
        x = x.to(torch.complex64)
    return x.numpy()


def _from_bfloat16(bits: np.ndarray) -> np.ndarray:
    """Widen the bits of bfloat16, which are the upper half of those of float32."""
    return np.left_shift(bits, 16, dtype=np.int32).view(np.float32)


def _sparse(X: Any, name: str) -> Any:
    """Return SciPy's form. torch checks no index, so none of its kernels may run."""
    layout, shape = str(X.layout).removeprefix("torch.sparse_"), tuple(X.shape)
    if len(shape) not in (1, 2):
        raise ValueError(
            f"{name} must be a matrix, got a sparse tensor of shape {shape}. "
            "Reshape it."
        )
    values = loaded(_dense(X._values() if layout == "coo" else X.values()))
    if values.dtype == np.float16:  # SciPy has no sparse matrices of it
        values = values.astype(_FLOAT32)
    # The parts are assigned, because a constructor would copy them or trust them.
    if layout == "coo":
        found = scipy.sparse.coo_array(shape)
        # An entry may be a whole dense row.
        entry, *within = np.indices(values.shape).reshape(values.ndim, -1)
        found.coords = (*X._indices().numpy()[:, entry], *within)
        found.data, found.has_canonical_format = values.reshape(-1), False
        return found
    if layout in ("csr", "bsr"):
        pointers, indices = X.crow_indices(), X.col_indices()
    else:
        pointers, indices = X.ccol_indices(), X.row_indices()
    if turned := layout == "bsc":  # SciPy has its transpose only
        layout, shape, values = "bsr", shape[::-1], values.swapaxes(1, 2)
    found = getattr(scipy.sparse, f"{layout}_array")(shape)
    found.data, found.indices, found.indptr = values, indices.numpy(), pointers.numpy()
    if turned:
        return as_compressed(found, name, working_dtype(values.dtype), transpose=True)
    return found
