"""Layers of neurons whose weights are drawn and never trained."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.special

from randproj._arrays import Block, allocate, check_finite, working_dtype
from randproj._base.naming import public
from randproj._base.params import check_bool, check_choice, check_int
from randproj._base.seeds import RandomStateLike, resolve_seed
from randproj._format.classes import saved
from randproj._format.fields import Field
from randproj._runtime.threads import for_ranges
from randproj.operators import Gaussian
from randproj.operators._random import later_seeds
from randproj.projection._maps import (
    MOST_COMPONENTS,
    FeatureMap,
    finite_rows,
    for_blocks,
)

_BLOCK = 1 << 23  # values in a block of the widest layer
_CACHED = 1 << 16  # values that stay in cache from the bias to the activation

_ACTIVATIONS: dict[str, Callable[..., object]] = {
    "relu": lambda z, out: np.maximum(z, 0, out=out),
    "sigmoid": scipy.special.expit,
    "tanh": np.tanh,
    "sign": np.sign,
    "cos": np.cos,
}


class _Layer:
    """``activation(W x + b) / sqrt(k)``, for standard normal W and b."""

    def __init__(
        self, k: int, d: int, activation: str, bias: bool, seeds: Sequence[int]
    ) -> None:
        self._activation = activation
        # A Gaussian operator brings the factor 1 / sqrt(k), to weights and bias alike.
        self._weights = Gaussian(k, d, random_state=seeds[0])
        self._bias = Gaussian(k, 1, random_state=seeds[1]).toarray().T * bias

    def apply(self, X: Block, out: np.ndarray | None = None) -> np.ndarray:
        """Return the outputs of the neurons; NaN and infinity are refused."""
        Z = self._weights._map(X, out=out, finite=True)
        n, k = Z.shape
        bias, activate = self._bias.astype(Z.dtype), _ACTIVATIONS[self._activation]

        def finish(start: int, stop: int) -> None:
            z = Z[start:stop]
            z += bias
            if self._activation == "relu":  # it commutes with a positive factor
                activate(z, out=z)
                return
            check_finite(z, "X", headroom=2 * math.sqrt(k))
            z *= math.sqrt(k)
            activate(z, out=z)
            z /= math.sqrt(k)

        for_ranges(finish, n, 2.0 * k, most=_CACHED // k)
        return Z


def _checked_widths(layers: Any) -> tuple[int, ...]:
    if isinstance(layers, str) or not np.iterable(layers):
        raise TypeError(
            f"layers must be a sequence of widths, such as (1024,); got {layers!r}."
        )
    widths = tuple(
        check_int(k, "each width in layers", 1, MOST_COMPONENTS) for k in layers
    )
    if not widths:
        raise ValueError(f"layers must hold at least one width, got {layers!r}.")
    return widths


@public("randproj")
@saved(format=1)
class RandomNetwork(FeatureMap):
    """A feed-forward network with random weights, as a feature map.

    A layer of k neurons maps x to ``activation(W x + b) / sqrt(k)``, where W and b are
    standard normal. So products of outputs settle to a kernel as k grows, and the
    activation bends most usefully on rows of about unit length. Rows are not scaled
    here; `ELMClassifier` and `ELMRegressor` do that.

    Parameters
    ----------
    layers : sequence of int, default=(1024,)
        The width of each layer. The last is that of the output.
    activation : {"relu", "sigmoid", "tanh", "sign", "cos"}, default="relu"
        It follows every layer.
    bias : bool, default=True
        Whether there is a b. Without, a ReLU layer follows the laws
        `bounds.relu_squared_distance` and `bounds.relu_angle`.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.

    Attributes
    ----------
    n_features_in_ : int
        The input dimension.

    References
    ----------
    Giryes, Sapiro and Bronstein, "Deep Neural Networks with Random Gaussian Weights:
    A Universal Classification Strategy?".

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> network = rp.RandomNetwork((100_000,), bias=False, random_state=0)
    >>> a, b = network.fit_transform([[1, 0], [0, 1]])
    >>> print(f"{np.sum((a - b) ** 2):.1f}")
    0.7
    >>> print(f"{rp.bounds.relu_squared_distance(np.pi / 2):.1f}")
    0.7
    """

    _widths: tuple[int, ...]
    _activation: str
    _bias: bool
    _seed: int

    def __init__(
        self,
        layers: Sequence[int] = (1024,),
        *,
        activation: str = "relu",
        bias: bool = True,
        random_state: RandomStateLike = None,
    ) -> None:
        self.layers = layers
        self.activation = activation
        self.bias = bias
        self.random_state = random_state

    def _fit(self, X: Any) -> None:
        widths = _checked_widths(self.layers)
        activation = check_choice(self.activation, "activation", _ACTIVATIONS)
        bias = check_bool(self.bias, "bias")
        rows = finite_rows(X)
        self._set_fitted(
            X,
            rows.shape[1],
            _widths=widths,
            _activation=activation,
            _bias=bias,
            _seed=resolve_seed(self.random_state),
            _cache={},
        )

    def _images(self, rows: Block) -> np.ndarray:
        *hidden, last = self._cached("layers", self._layers)
        out = allocate((rows.shape[0], self._widths[-1]), working_dtype(rows.dtype))

        def feed(where: slice, block: Block) -> None:
            for layer in hidden:
                block = layer.apply(block)
            last.apply(block, out[where])

        entries = sum(map(math.prod, pairwise((rows.shape[1], *self._widths))))
        for_blocks(feed, rows, max(256, _BLOCK // max(self._widths)), entries)
        return out

    @property
    def _n_features_out(self) -> int:
        return self._widths[-1]

    def _layers(self) -> list[_Layer]:
        """Make the layers from the seed, in a way that saved files rely on."""
        seeds = later_seeds(self._seed, 2 * len(self._widths))
        inputs = self.n_features_in_, *self._widths
        return [
            _Layer(k, inputs[i], self._activation, self._bias, seeds[2 * i : 2 * i + 2])
            for i, k in enumerate(self._widths)
        ]

    @classmethod
    def _check_fit(cls, fit: Field, d: int) -> None:
        widths = [k.integer(1, MOST_COMPONENTS) for k in fit["_widths"].items(tuple)]
        fit["_widths"].require(widths, "not be empty")
        fit["_activation"].one_of(*_ACTIVATIONS)
        fit["_bias"].of_type(bool)
        fit["_seed"].seed()
