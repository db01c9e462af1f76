"""The matrices that rows share."""

import os
import sysconfig
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from examples import semantic_search
from examples.demo import count_terms


def dense(
    shape: Any = (4096, 16384), dtype: str = "f4", order: str = "C"
) -> np.ndarray:
    """Return standard normal values; by default X, of 256 MiB."""
    x = np.random.default_rng(0).standard_normal(shape, np.float32)
    return x.astype(dtype, order=order, copy=False)


def sparse(
    n: int = 50_000, d: int = 2**18, per_row: int = 100, dtype: str = "f4"
) -> Any:
    """Return CSR rows with normal values in uniformly drawn columns."""
    index = np.int32 if d < 2**31 else np.int64
    columns = np.sort(
        np.random.default_rng(1).integers(d, size=(n, per_row), dtype=index)
    )
    indptr = per_row * np.arange(n + 1, dtype=index)
    X = scipy.sparse.csr_array(
        (dense(n * per_row, dtype), columns.ravel(), indptr), (n, d)
    )
    X.sum_duplicates()
    return X


def public(name: str) -> Path | None:
    """Return the file of a public data set, if it is in the folder RANDPROJ_DATA."""
    file = Path(os.environ.get("RANDPROJ_DATA", ""), f"{name}.npz")
    return file if file.exists() else None


def digits(dtype: str = "f4") -> tuple[np.ndarray, ...]:
    """Return USPS: the training rows and labels, and then those for the test."""
    with np.load(public("usps_zipcode")) as data:
        X, X_test = data["X_train"].astype(dtype), data["X_test"].astype(dtype)
        return X, data["y_train"], X_test, data["y_test"]


def adult(dtype: str = "f8", order: str = "C") -> tuple[np.ndarray, np.ndarray]:
    """Return Adult: six columns in their own units, and dependent one-hot columns."""
    with np.load(public("adult")) as file:
        return file["X_train"].astype(dtype, order), file["y_train"].astype(dtype)


def news(dtype: str = "f4") -> tuple[Any, np.ndarray]:
    """Return the term counts of basehock as CSR, and its labels."""
    with np.load(public("basehock")) as data:
        parts = data["data"].astype(dtype), data["indices"], data["indptr"]
        return scipy.sparse.csr_array(parts, tuple(data["shape"])), data["y"]


def text(dtype: str = "f4", folder: str = "stdlib") -> Any:
    """Return Text: tf-idf of the words in the Python files of a `sysconfig` folder."""
    from sklearn.feature_extraction.text import TfidfTransformer

    counts = count_terms(Path(sysconfig.get_path(folder)))
    X = TfidfTransformer().fit_transform(counts.astype(dtype))
    parts = X.data, X.indices.astype(np.int32), X.indptr.astype(np.int32)
    return scipy.sparse.csr_array(parts, X.shape)


def cells(n: int = 50_000, dtype: str = "f4") -> Any:
    """Return Cells: a synthetic stand-in for log counts of 2000 genes, as CSR."""
    rng, blocks = np.random.default_rng(0), []
    genes, base = rng.standard_normal((40, 2000)), rng.standard_normal(2000) - 3
    for start in range(0, n, 10_000):
        states = rng.standard_normal((min(10_000, n - start), 40))
        rates = np.exp(0.45 * (states / np.arange(1, 41) ** 0.6) @ genes + base)
        blocks.append(scipy.sparse.csr_array(np.log1p(rng.poisson(rates), dtype=dtype)))
    return scipy.sparse.vstack(blocks, "csr")


def tokens(dtype: str = "f4") -> np.ndarray:
    """Return Tokens: the 250002 x 768 word embeddings of XLM-RoBERTa, a download."""
    from huggingface_hub import hf_hub_download
    from safetensors import safe_open

    file = hf_hub_download("FacebookAI/xlm-roberta-base", "model.safetensors")
    with safe_open(file, "np") as model:
        X = model.get_tensor("roberta.embeddings.word_embeddings.weight")
    return np.array(X, dtype)


def vectors(n: int = 100_000) -> tuple[np.ndarray, np.ndarray]:
    """Return Vectors: n rows of Tokens with length 1, and 500 others as queries."""
    X = tokens()
    X = X[np.random.default_rng(0).choice(len(X), n + 500, replace=False)]
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    return X[500:], X[:500]


def held_out(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Shuffle the rows as float32, and set 500 of them apart as queries."""
    X = np.random.default_rng(0).permutation(X).astype(np.float32, copy=False)
    return X[500:], X[:500]


def sentences() -> tuple[np.ndarray, np.ndarray]:
    """Return Sentences and 500 queries: docstrings through MiniLM, a download."""
    return held_out(semantic_search.embed_once(list(semantic_search.sentences())))


def sift() -> tuple[np.ndarray, np.ndarray]:
    """Return 9500 SIFT descriptors of 128 values, and 500 others as queries."""
    if not (file := public("sift_bigann10k")):
        raise FileNotFoundError("sift_bigann10k.npz is not in RANDPROJ_DATA")
    with np.load(file) as data:
        return held_out(data["X"])
