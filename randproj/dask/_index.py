"""An index in shards that stay on the workers."""

import pickle
from concurrent.futures import CancelledError
from operator import methodcaller
from typing import Any, Self

import numpy as np

from randproj._arrays import as_matrix
from randproj.dask._chunks import check_array, check_known, paired
from randproj.dask._graph import Array, Graph, frozen, import_dask, total
from randproj.neighbors._ids import as_allowed, as_ids
from randproj.neighbors._index import Index

_Found = tuple[np.ndarray, np.ndarray]  # distances and ids


def index(index: Index[Any], X: Array, ids: Any = None) -> "Shards":
    """Build an index of each block of rows, and keep those shards on the workers.

    A search asks every shard and merges the answers, so few large chunks are quicker
    than many small ones. A shard that is lost with its worker is built again from `X`.
    If Dask cannot read those rows again, the search raises `RuntimeError`.

    Parameters
    ----------
    index : VectorIndex, SignIndex, HammingIndex or HypercubeIndex
        An empty index, of which each shard is a copy. It stays empty.
    X : Dask array of shape (n, width)
        Rows of the kind that `index` holds, in chunks of known sizes.
    ids : Dask array or iterable of n integers, optional
        Distinct and not negative, which is checked in the client's memory. By default
        they are the numbers of the rows.

    Returns
    -------
    shards
        An object with the ``search`` and ``search_radius`` of `index`, and a length.
        They run on the scheduler that built the shards. ``close()``, or the end of a
        ``with`` block, releases the workers' memory.

    Examples
    --------
    >>> import dask.array as da, randproj as rp
    >>> X = da.random.default_rng(0).standard_normal((2000, 64), chunks=(1000, 64))
    >>> with rp.dask.index(rp.VectorIndex(random_state=0), X) as shards:
    ...     distances, ids = shards.search(X[[7, 1042]].compute(), k=1, recall=0.95)
    >>> ids.tolist()
    [[7], [1042]]
    """
    check_array(X, "X")
    if not isinstance(index, Index):
        raise TypeError(
            f"index must be an empty index, such as VectorIndex(); got {index!r:.80}."
        )
    if len(index):
        raise ValueError(
            f"index must be empty, got one with {len(index)} rows. It is only the "
            "pattern of the shards: make a new one, and put all rows in X."
        )
    if not min(X.shape):
        raise ValueError(f"X must have rows and columns, got shape {X.shape}.")

    pattern = frozen(index)
    graph, blocks = paired(X, _as_ids(ids, X))
    keys = [[graph.call(_Shard, b.X, b.y, pattern=pattern)] for b in blocks]
    shards = graph.array(keys, ((1,) * len(keys), (1,)), np.empty((0, 0), object))
    return Shards(pickle.loads(pattern), shards)


def _as_ids(ids: Any, X: Array) -> Any:
    """Return checked ids. Lazy ones stay so, which keeps them out of the graph."""
    da, n = import_dask().array, X.shape[0]
    if ids is None:
        return da.arange(n, chunks=max(X.chunks[0]), dtype=np.int64)
    if lazy := isinstance(ids, da.Array):
        check_known(ids, "ids", range(ids.ndim))
    values = as_ids(ids.compute() if lazy else ids, n)
    if len(values) != n:
        raise ValueError(f"ids must have one for each of {n} rows, got {len(values)}.")
    return ids if lazy and ids.ndim else values


class _Shard:
    """An index that tells Dask its size, so that tasks go to it and it stays put."""

    def __init__(self, X: Any, ids: np.ndarray, pattern: bytes) -> None:
        from dask.sizeof import sizeof

        self.index = pickle.loads(pattern)
        self.index.add(X, ids)  # This refuses a chunk that has lost rows.
        self.size = getattr(self.index, "nbytes", None) or sizeof(X) + sizeof(ids)

    def __sizeof__(self) -> int:
        return self.size


class Shards:
    """The result of `randproj.dask.index`. Its rows cannot be changed."""

    def __init__(self, pattern: Index[Any], shards: Array) -> None:
        """Build the shards, the chunks of a lazy column, and wait for them."""
        self._pattern = pattern
        metric = pattern.__getstate__()["params"].get("metric")
        self._sign = -1 if metric == "inner_product" else 1
        self._scheduler = import_dask().base.get_scheduler(collections=[shards])
        self._shards = shards.persist(scheduler=self._scheduler)
        try:
            self._length: int = self._gather(len, total)
        except BaseException:
            self.close()
            raise

    def __len__(self) -> int:
        return self._length

    def __repr__(self) -> str:
        kind = type(self._pattern).__name__
        if self._shards is None:
            return f"<closed shards of a {kind}>"
        return f"<{self._shards.shape[0]} shards of a {kind} with {len(self)} rows>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the shards. Dropping the last reference to this object does too."""
        self._shards, self._length = None, 0

    def search(self, Q: Any, k: int, *, allow: Any = None, **options: Any) -> _Found:
        """Find the `k` nearest rows of each query, as the index itself does.

        Parameters
        ----------
        Q : array-like of shape (n_queries, width)
            Rows of the kind that the index holds.
        k : int
            At least 1.
        allow : iterable of integers, optional
            Only rows with these ids come back.
        **options
            `recall` or `n_probes`, for a `VectorIndex`. They hold for each shard.

        Returns
        -------
        distances, ids : ndarray of shape (n_queries, k)
            The best first, and of equals the least id. Missing rows have id -1.
        """
        return self._ask("search", _best, Q, k, allow, options)

    def search_radius(
        self, Q: Any, radius: float, *, allow: Any = None
    ) -> list[_Found]:
        """Find the rows within a distance of each query, as the index itself does.

        Parameters
        ----------
        Q : array-like of shape (n_queries, width)
            Rows of the kind that the index holds.
        radius : float
            The largest distance, or for ``"inner_product"`` the least product.
        allow : iterable of integers, optional
            Only rows with these ids come back.

        Returns
        -------
        list of (distances, ids)
            Two vectors for each query, in the order of `search`.
        """
        return self._ask("search_radius", _all_hits, Q, radius, allow, {})

    def _ask(
        self, method: str, merge: Any, Q: Any, limit: Any, allow: Any, options: Any
    ) -> Any:
        """Search every shard, once the empty index has accepted the arguments."""
        Q, allow = as_matrix(Q, "Q"), None if allow is None else as_allowed(allow)
        getattr(self._pattern, method)(Q, limit, **options)
        question = methodcaller(method, Q, limit, allow=allow, **options)
        return self._gather(question, merge, sign=self._sign)

    def _gather(self, question: Any, merge: Any, **fixed: Any) -> Any:
        """Call a function on the index of every shard, and merge the results in a tree.

        The function is in each task. Were it a result on one worker, Dask might move
        shards there.
        """
        if (shards := self._shards) is None:
            raise ValueError(
                "The shards are closed. Build them again with randproj.dask.index."
            )
        graph, pickled = Graph(shards), frozen(question)
        keys = [(shards.name, i, 0) for i in range(shards.shape[0])]
        answers = [graph.call(_answer, key, question=pickled) for key in keys]
        try:
            return graph.compute(graph.reduce(merge, answers, **fixed), self._scheduler)
        except CancelledError as error:
            raise RuntimeError(
                "Dask has lost a shard and cannot make it again, or has cancelled the "
                "job. Build the shards anew, from rows that workers can read again."
            ) from error


def _answer(shard: _Shard, question: bytes) -> Any:
    return pickle.loads(question)(shard.index)


def _in_order(parts: Any, sign: int, most: int | None = None) -> _Found:
    """Join answers along their last axis, the best first and missing rows last."""
    distances, ids = (np.concatenate(x, axis=-1) for x in zip(*parts, strict=True))
    order = np.lexsort((ids, sign * distances, ids < 0))[..., :most]
    return np.take_along_axis(distances, order, -1), np.take_along_axis(ids, order, -1)


def _best(answers: list[_Found], sign: int) -> _Found:
    return _in_order(answers, sign, most=answers[0][1].shape[1])


def _all_hits(answers: list[list[_Found]], sign: int) -> list[_Found]:
    return [_in_order(parts, sign) for parts in zip(*answers, strict=True)]
