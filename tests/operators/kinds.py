"""The one table of operators, which every test of all kinds walks.

The first line of a class stands for it in tests/calls.py and in the saved files. After
adding a line, run ``python -m tests.stored.objects`` to freeze what it gives.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest

from randproj import operators as ops
from tests import reference

FROZEN = Path(__file__).with_name("frozen.json")
FROZEN_AT = 37, 300, 0x0123456789ABCDEF  # the shape and the seed


@dataclass
class Kind:
    cls: type
    definition: Callable
    params: dict = field(default_factory=dict)
    column_wise: bool = True
    integer: bool = True  # whether its entries come from integer arithmetic alone
    expands: bool = True  # whether it may have more rows than columns

    def __call__(self, k, d, seed=0):
        return self.cls(k, d, random_state=seed, **self.params_for(k))

    def params_for(self, k):
        return {"s": 1} if "s" in self.params and k in (1, 2) else self.params

    def matrix(self, k, d, seed=0, columns=None):
        return self.definition(seed, k, d, columns or range(d), **self.params_for(k))


KINDS = {
    "sparse_sign": Kind(ops.SparseSign, reference.sparse_sign),
    "sparse_sign_1": Kind(ops.SparseSign, reference.sparse_sign, {"nnz": 1}),
    "sparse_sign_13": Kind(ops.SparseSign, reference.sparse_sign, {"nnz": 13}),
    "srht": Kind(ops.SRHT, reference.srht, column_wise=False, expands=False),
    "srht_3": Kind(
        ops.SRHT, reference.srht, {"rounds": 3}, column_wise=False, expands=False
    ),
    "gaussian": Kind(ops.Gaussian, reference.gaussian, integer=False),
    "orthogonal": Kind(
        ops.Orthogonal, reference.orthogonal, column_wise=False, expands=False
    ),
    "rademacher": Kind(ops.Rademacher, reference.rademacher),
    "achlioptas": Kind(ops.Achlioptas, reference.achlioptas),
    "very_sparse": Kind(ops.VerySparse, reference.very_sparse),
    "very_sparse_third": Kind(
        ops.VerySparse, reference.very_sparse, {"density": 1 / 3}
    ),
    "count_sketch": Kind(ops.CountSketch, reference.count_sketch),
    "balanced": Kind(ops.CountSketch, reference.count_sketch, {"balanced": True}),
    "fjlt": Kind(ops.FJLT, reference.fjlt, column_wise=False),
    "fjlt_sign": Kind(
        ops.FJLT, reference.fjlt, {"entries": "sign", "density": 0.3}, column_wise=False
    ),
    "cauchy": Kind(ops.Cauchy, reference.cauchy, integer=False),
    "cauchy_sparse": Kind(ops.Cauchy, reference.cauchy, {"density": 0.2}),
    "sparse_binary": Kind(ops.SparseBinary, reference.sparse_binary),
    "l1_embedding": Kind(
        ops.L1Embedding, reference.l1_embedding, {"s": 3}, integer=False
    ),
    "rotation": Kind(
        ops.Rotation,
        reference.rotation,
        column_wise=False,
        integer=False,
        expands=False,
    ),
}
# The first line of each class
MAIN_KINDS = {
    name: kind
    for name, kind in KINDS.items()
    if kind is next(first for first in KINDS.values() if first.cls is kind.cls)
}


def fingerprint(matrix):
    """Return three numbers, in which every entry has its own weight."""
    return np.sin(np.arange(3 * matrix.size) ** 2.0).reshape(3, -1) @ matrix.ravel()


def each_kind(where=lambda kind: True, quick=KINDS):
    """Walk the table. The lines that `quick` does not name are exhaustive."""
    cases = [
        pytest.param(
            kind, id=name, marks=() if name in quick else pytest.mark.exhaustive
        )
        for name, kind in KINDS.items()
        if where(kind)
    ]
    return pytest.mark.parametrize("kind", cases)


def each_class():
    """Walk one line of each class, for what its own parameters have no part in."""
    return pytest.mark.parametrize("kind", MAIN_KINDS.values(), ids=MAIN_KINDS)
