"""The compressed index of real rows."""

import math
from typing import Any

import numpy as np

from randproj import _core
from randproj._arrays import (
    Matrix,
    as_rows,
    check_finite,
    working_dtype,
)
from randproj._base.naming import public
from randproj._base.params import check_bool, check_choice, check_int, check_real
from randproj._base.seeds import RandomStateLike, resolve_seed
from randproj._format.classes import saved
from randproj._format.fields import Field
from randproj._runtime.progress import one_bar
from randproj.neighbors._cells.coding import Coder
from randproj.neighbors._cells.snapshot import CellRows
from randproj.neighbors._ids import as_listed
from randproj.neighbors._index import Index
from randproj.neighbors._real_rows import check_width
from randproj.operators import Rotation


@public("randproj")
@saved(format=2)
class VectorIndex(Index[Any]):
    """Nearest neighbours among embeddings, in a few bits a coordinate.

    There is nothing to train or tune: add rows, and ask a search for a recall. The
    index groups its rows into cells as they come, and codes each from the centre of its
    cell. It uses some of them as queries, to learn how many cells a recall takes.

    Distances are float32 if the rows and the queries all are, and otherwise float64.
    One thread may add or remove while others search.

    Parameters
    ----------
    bits : int, default=4
        For each coordinate, from 1 to 8. A row takes about 50 bytes more.
    metric : {"euclidean", "cosine", "inner_product"}, default="euclidean"
        The Euclidean distance, not squared; 1 less the cosine, where a row of zeros is
        at distance 1 from every row; or the product, of which the largest is the best.
    keep_rows : bool, default=False
        Whether to keep the rows beside their codes. Distances are then exact, and
        otherwise estimates.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.

    See Also
    --------
    SignIndex : For sparse rows, and those of more than 65536 columns.

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> X = np.random.default_rng(0).standard_normal((5000, 256), np.float32)
    >>> index = rp.VectorIndex(metric="cosine", random_state=0)
    >>> _ = index.add(X)
    >>> distances, ids = index.search(X[[7, 42]] + 0.1, k=1, recall=0.95)
    >>> ids.tolist(), X.nbytes // index.nbytes
    ([[7], [42]], 4)
    """

    def __init__(
        self,
        bits: int = 4,
        *,
        metric: str = "euclidean",
        keep_rows: bool = False,
        random_state: RandomStateLike = None,
    ) -> None:
        super().__init__(
            bits=check_int(bits, "bits", 1, _core.MOST_PLANES),
            metric=check_choice(metric, "metric", _core.METRICS),
            keep_rows=check_bool(keep_rows, "keep_rows"),
            random_state=resolve_seed(random_state),
        )

    @property
    def nbytes(self) -> int:
        """The bytes of all arrays, mapped ones too, with their room to grow."""
        held, known = self._now
        ids = (x for x in (known.values, known.removed, known.order) if x is not None)
        return sum(x.nbytes for x in ids) + getattr(held, "nbytes", 0)

    @one_bar()
    def add(self, X: Any, ids: Any = None) -> np.ndarray:
        """Code rows, and put them in the index. One batch or many give about the same.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n, width)
            Finite rows, which may lie on disk. The first rows set the width, and the
            first frame the column names.
        ids : iterable of n integers, optional
            Distinct, not negative and not in use. By default they count on from the
            largest id that the index has ever had, or from 0.

        Returns
        -------
        ndarray of int64, of shape (n,)
            The ids.
        """
        return super().add(X, ids)

    def search(
        self,
        Q: Any,
        k: int,
        *,
        recall: float = 0.99,
        n_probes: int | None = None,
        allow: Any = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Find the `k` nearest rows of each query.

        Parameters
        ----------
        Q : array-like or sparse matrix of shape (n_queries, width)
            Finite rows.
        k : int
            At least 1.
        recall : float, default=0.99
            The share of the true `k` nearest that is to come back, on average over
            queries that are like the rows. Without `keep_rows`, it is the share of what
            a scan of all codes would give. With 1, every cell is visited.
        n_probes : int, optional
            The number of cells to visit instead; more only if they lack `k` rows.
        allow : iterable of integers, optional
            Only rows with these ids come back, at the same recall. The order does not
            matter, and repeats and ids that the index lacks are ignored.

        Returns
        -------
        distances, ids : ndarray of shape (n_queries, k)
            The best first, and of equals the least id. If there are fewer than `k`
            rows, the rest has id -1 and distance infinity, or product minus infinity.
        """
        recall = check_real(recall, "recall", 0, 1, include_high=True)
        n_probes = None if n_probes is None else check_int(n_probes, "n_probes")
        held: Any
        k, (held, known) = check_int(k, "k"), self._now
        plain = allow is None and k <= known.alive and type(Q) is np.ndarray
        found = plain and held.nearest_to_one(Q, k, known, recall, n_probes)
        keys, ids = found or self._nearest(
            Q, k, allow, recall=recall, n_probes=n_probes
        )
        return self._signed(keys), ids

    def search_radius(
        self, Q: Any, radius: float, *, allow: Any = None
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """Find the rows within a distance of each query. Every cell is visited.

        Parameters
        ----------
        Q : array-like or sparse matrix of shape (n_queries, width)
            Finite rows.
        radius : float
            The largest distance, or for ``"inner_product"`` the least product. Rows at
            just this value are included.
        allow : iterable of integers, optional
            As in `search`.

        Returns
        -------
        list of (distances, ids)
            Two vectors for each query, in the order of `search`.
        """
        low = -math.inf if self._params["metric"] == "inner_product" else 0
        radius = check_real(
            radius, "radius", low, math.inf, include_low=True, include_high=True
        )
        found = self._within(Q, self._signed(radius), allow)
        return [(self._signed(keys), ids) for keys, ids in found]

    def reconstruct(self, ids: Any) -> np.ndarray:
        """Return rows by their ids: the kept ones, or the nearest that codes can give.

        Parameters
        ----------
        ids : int or iterable of integers
            All in the index.

        Returns
        -------
        ndarray of shape (n, width)
            For the cosine, the rows scaled to length 1.
        """
        held: Any
        held, known = self._now
        places = known.known_places(as_listed(ids))
        return held.rows_at(places) if held else np.empty((0, 0), np.float32)

    def _signed(self, keys: Any) -> Any:
        """Turn products into keys, which are the less the better, or back."""
        return 0 - keys if self._params["metric"] == "inner_product" else keys

    def _checked(self, X: Any, name: str, width: int | None) -> Matrix:
        rows = as_rows(X, name)
        check_width(rows, name, width)
        if (d := rows.shape[1]) > _core.WIDEST_CELLS:
            raise ValueError(
                f"{name} must have at most {_core.WIDEST_CELLS} columns, got {d}. Use "
                "SignIndex, or shrink the rows with RandomProjection first."
            )
        if name == "Q":
            check_finite(rows, name)
        return rows

    def _distance_type(self, Q: Matrix, held: Any) -> np.dtype:
        return held.distance_type(Q) if held else working_dtype(Q.dtype)

    def _coder(self, d: int) -> tuple[Coder, bool]:
        bits, metric, keep_rows, seed = self._params.values()
        return Coder(Rotation(d, d, random_state=seed), bits, metric), keep_rows

    def _empty(self, X: Matrix) -> CellRows:
        return CellRows.none(*self._coder(X.shape[1]))

    def _restored(self, state: dict[str, Any]) -> CellRows:
        return CellRows.restored(*self._coder(self._width_of(state)), state)

    @classmethod
    def _width_of(cls, rows: dict[str, Any]) -> int:
        return rows["exact"].shape[1]

    @classmethod
    def _check_rows(cls, rows: Field, n: int, params: dict[str, Any]) -> int:
        return CellRows.check(rows, n, params["bits"], params["keep_rows"])
