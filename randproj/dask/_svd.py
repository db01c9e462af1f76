"""The largest singular triplets of a Dask array: the public function."""

import numpy as np

from randproj._arrays import working_dtype
from randproj._base.params import check_bool, check_choice, check_int
from randproj._base.seeds import RandomStateLike, resolve_seed
from randproj.dask._checked import CheckedSolver
from randproj.dask._chunks import check_array
from randproj.dask._columns import Columns, Treatment, survey
from randproj.dask._graph import Array, import_dask
from randproj.dask._sketched import sketched_triplets
from randproj.dask._tall import Tall
from randproj.linalg._small import Factors, adjoint, finite, row_signs
from randproj.linalg._svd import check_rtol


def randomized_svd(
    A: Array,
    rank: int,
    *,
    n_iter: int | str = "auto",
    random_state: RandomStateLike = None,
    center: bool = False,
    scale: bool = False,
    rtol: float = 1e-3,
) -> tuple[Array, np.ndarray, np.ndarray]:
    """Approximate a Dask array by its largest singular values and their vectors.

    `s` and `Vt` are computed now, and `U` takes one more pass. By default the solver is
    the Gram matrix of the short side if that side is at most 2048 long;
    otherwise it is Lanczos with wide blocks. Its result is checked. Only that Gram
    matrix or O(n rank) numbers come to the client, and workers keep nothing between
    passes. Persist `A` first if it is costly to make and fits the cluster's memory.

    Parameters
    ----------
    A : Dask array of shape (m, n)
        Real or complex, and finite, with dense or SciPy sparse chunks of known sizes.
    rank : int
        The number of triplets, at most ``min(m, n)``.
    n_iter : int or "auto", default="auto"
        ``"auto"`` goes on until `rtol` is reached. An integer is the number of passes
        after the first, with no check; `center` or `scale` adds one.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.
    center : bool, default=False
        Whether to factor ``A - A.mean(axis=0)``, as PCA does. It is never formed.
    scale : bool, default=False
        Whether to divide each column by its standard deviation (``ddof=1``), without
        forming the result. Constant columns are left alone.
    rtol : float, default=1e-3
        With ``n_iter="auto"``, each triplet ends with ``|A^H u - s v| <= rtol * s`` and
        ``|A v - s u| <= rtol * s``, or at the rounding of the columns that it involves.
        0 asks for machine precision.

    Returns
    -------
    U : Dask array of shape (m, rank)
        Orthonormal columns, with the row chunks of `A` that are not empty.
    s : ndarray of shape (rank,)
        Descending.
    Vt : ndarray of shape (rank, n)
        Orthonormal rows. In each, the entry of largest magnitude is real and positive.

    Warns
    -----
    ConvergenceWarning
        If `rtol` is not reached.

    Examples
    --------
    >>> import dask.array as da, numpy as np, randproj as rp
    >>> A = da.from_array(np.diag(0.5 ** np.arange(300)), chunks=(100, 200))
    >>> U, s, Vt = rp.dask.randomized_svd(A, 3, random_state=0)
    >>> s.round(6), U.chunks
    (array([1.  , 0.5 , 0.25]), ((100, 100, 100), (3,)))
    """
    check_array(A, "A")
    rank = check_int(rank, "rank")
    if rank > min(A.shape):
        raise ValueError(
            f"rank must be at most {min(A.shape)} for A of shape {A.shape}, got {rank}."
        )
    if isinstance(n_iter, str):
        check_choice(n_iter, "n_iter, if no integer,", ["auto"])
    iterations = None if isinstance(n_iter, str) else check_int(n_iter, "n_iter", 0)
    center, scale = check_bool(center, "center"), check_bool(scale, "scale")
    rtol, seed = check_rtol(rtol), resolve_seed(random_state)
    try:
        with np.errstate(all="ignore"):
            if iterations is None:
                solver = CheckedSolver(A, rank, center, scale, rtol, seed)
                return _finished(*_checked(solver), squared=True)
            tall = _treated(A, center, scale)
            return _finished(
                tall, _sketched(tall, rank, iterations, seed), squared=False
            )
    except FloatingPointError:
        raise ValueError(
            "A contains NaN or infinity, or values so large that the result overflows. "
            "Drop or impute the former, or scale A down."
        ) from None


def _checked(solver: CheckedSolver) -> tuple[Tall, Factors]:
    tall, (U, s, Vt) = solver.solve()
    return tall, (U if tall.transposed else adjoint(Vt), s, Vt)


def _treated(A: Array, center: bool, scale: bool) -> Tall:
    dtype = working_dtype(A.dtype)
    if not (center or scale):
        return Tall(A, Treatment(), dtype)
    columns = Columns.of(survey(A), dtype, center, scale)
    return Tall(A, columns.treatment, columns.dtypes[0])


def _sketched(tall: Tall, rank: int, n_iter: int, seed: int) -> Factors:
    C, s, Vt = sketched_triplets(tall, rank, n_iter, seed)
    if tall.transposed:
        return Vt.T, s, tall.left_vectors(C, s, squared=False).compute().T
    return C, s, Vt


def _finished(
    tall: Tall, factors: Factors, squared: bool
) -> tuple[Array, np.ndarray, np.ndarray]:
    """Give the factors their signs, units and type, and make U a Dask array.

    The first factor is U if the array is wide. Otherwise the array maps it to ``U s``.
    """
    (C, s, Vt), dtype = factors, working_dtype(tall.A.dtype)
    values = (s.astype(float) * tall.treatment.unit).astype(np.finfo(dtype).dtype)
    signs = row_signs(Vt)
    C, Vt = C * signs.conj(), (Vt * signs[:, np.newaxis]).astype(dtype, order="C")
    if not tall.transposed:
        return tall.left_vectors(C, s, squared), finite(values), Vt
    chunks = tuple(span.size for span in tall.columns), len(s)
    return import_dask().array.from_array(C.astype(dtype), chunks), finite(values), Vt
