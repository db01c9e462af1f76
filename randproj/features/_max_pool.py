"""The elementwise maximum of several random projections."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from randproj._arrays import Block, allocate, row_blocks, working_dtype
from randproj._base.naming import public
from randproj._base.params import check_int
from randproj._base.seeds import RandomStateLike, resolve_seed
from randproj._base.streams import STREAMS
from randproj._format.classes import saved
from randproj._format.fields import Field
from randproj.operators._methods import check_operators, checked_params
from randproj.operators._operator import METHODS, Operator
from randproj.operators._random import part_seeds
from randproj.projection._maps import MOST_COMPONENTS, FeatureMap, finite_rows

(_SEEDS,) = STREAMS["MaxPoolProjection"]
_BLOCK = 1 << 20  # products that are held at once


@public("randproj")
@saved(format=1)
class MaxPoolProjection(FeatureMap):
    """Map a row x to the elementwise maximum of independent projections of it.

    The map is convex and scales with its input: ``f(c x) = c f(x)`` for ``c >= 0``.

    Parameters
    ----------
    n_components : int
        The width of each projection, and of the output.
    n_projections : int, default=4
        The number of projections. With one, the map is linear.
    method : str, default="gaussian"
        The kind of operator, as in `RandomProjection`.
    method_params : dict, optional
        Arguments for that class of `randproj.operators`.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.

    Attributes
    ----------
    operators_ : list of Operator
        The projections.
    n_components_ : int
        The width of the output.
    n_features_in_ : int
        The input dimension.

    References
    ----------
    Karimi, Shafiee, Ghodsi and Wong, "Ensembles of Random Projections for Nonlinear
    Dimensionality Reduction".

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> X, pool = np.eye(5, 100), rp.MaxPoolProjection(8, 3, random_state=0)
    >>> Y = pool.fit_transform(X)
    >>> np.allclose(Y, np.max([S.apply(X) for S in pool.operators_], axis=0))
    True
    """

    operators_: list[Operator]

    def __init__(
        self,
        n_components: int,
        n_projections: int = 4,
        *,
        method: str = "gaussian",
        method_params: Mapping[str, Any] | None = None,
        random_state: RandomStateLike = None,
    ) -> None:
        self.n_components = n_components
        self.n_projections = n_projections
        self.method = method
        self.method_params = method_params
        self.random_state = random_state

    def _fit(self, X: Any) -> None:
        k = check_int(self.n_components, "n_components")
        count = check_int(self.n_projections, "n_projections", 1, MOST_COMPONENTS)
        params = checked_params(self.method, self.method_params)
        rows = finite_rows(X)
        d = rows.shape[1]
        operators = [
            METHODS[self.method](k, d, random_state=seed, **params)
            for seed in part_seeds(resolve_seed(self.random_state), _SEEDS, 0, count)
        ]
        self._set_fitted(X, d, operators_=operators, n_components_=k)

    def _images(self, rows: Block) -> np.ndarray:
        (first, *others), k = self.operators_, self.n_components_
        out = allocate((rows.shape[0], k), working_dtype(rows.dtype))
        for part, block in row_blocks(rows, max(256, _BLOCK // k)):
            largest = first._map(block, out=out[part], finite=True)
            products = np.empty_like(largest)
            for S in others:
                S._map(block, out=products, finite=True)
                np.maximum(largest, products, out=largest)
        return out

    @classmethod
    def _check_fit(cls, fit: Field, d: int) -> None:
        check_operators(fit, d)
