"""One convolutional layer with random filters, a rectifier and pooling."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from randproj import _core
from randproj._arrays import Block, RowJob, RowKernel, allocate, working_dtype
from randproj._base.naming import public
from randproj._base.params import check_choice, check_int
from randproj._base.seeds import RandomStateLike, resolve_seed
from randproj._base.streams import STREAMS
from randproj._format.classes import saved
from randproj._format.fields import Field
from randproj.operators._random import normals
from randproj.projection._maps import MOST_COMPONENTS, FeatureMap, finite_rows

(_FILTERS,) = STREAMS["RandomConvolution"]
_POOLINGS = ("mean", "max")
# A batch is the patches that meet the filters in one product.
_BATCH = 1 << 17  # values of its patches and responses, which must stay in cache
_FEWEST_PATCHES = 256  # in a batch, since BLAS repacks the filters for each product


def _checked_pair(value: Any, name: str) -> tuple[int, int]:
    """Accept one positive integer for both axes, or one for each."""
    pair = value if isinstance(value, tuple | list) else (value, value)
    if len(pair) != 2:
        raise ValueError(f"{name} must be an integer or a pair, got {value!r}.")
    return check_int(pair[0], name), check_int(pair[1], name)


def _checked_shape(shape: object, d: int) -> tuple[int, ...]:
    """Return the height, width and channels of an image with d values."""
    if not isinstance(shape, tuple | list) or len(shape) not in (2, 3):
        raise ValueError(
            "image_shape must be (height, width) or (height, width, channels), "
            f"got {shape!r}."
        )
    sizes = [*(check_int(size, "image_shape", -1) for size in shape), 1][:3]
    if sizes.count(-1) == 1 and 0 not in sizes:
        sizes[sizes.index(-1)] = d // -math.prod(sizes)
    if min(sizes) < 1 or math.prod(sizes) != d:
        raise ValueError(
            f"image_shape={shape!r} does not match the {d} feature(s) of X. Each row "
            "must be one flattened image."
        )
    return tuple(sizes)


def _runs(size: int, count: int) -> list[slice]:
    """Cut ``range(size)`` into `count` runs, as evenly as can be."""
    return [slice(size * i // count, size * (i + 1) // count) for i in range(count)]


class _Layer:
    """The fitted map in one precision, as products of patches and filters."""

    def __init__(self, fitted: "RandomConvolution", dtype: np.dtype) -> None:
        filters = fitted.filters_
        self._shape, self._window = fitted.image_shape_, filters.shape[1:3]
        self._stride, self._mean = fitted._stride, fitted._pooling == "mean"
        self._weights = filters.reshape(len(filters), -1).T.astype(dtype, order="C")
        places = _places(self._shape, self._window, self._stride)
        runs = map(_runs, places, fitted.output_shape_[:2])
        self._regions = list(itertools.product(*runs))
        self._patches = max(_FEWEST_PATCHES, _BATCH // sum(self._weights.shape))
        # A batch is a whole region of many images, or else some lines of one.
        area = math.prod(places) // len(self._regions)
        images = min(self._patches // area, 8 * _BATCH // math.prod(self._shape))
        cost = 0.1 * math.prod(places) * self._weights.size
        self.kernel = RowKernel(self._map, per_row=cost, blas_rows=max(images, 1))

    def _map(self, x: np.ndarray, out: np.ndarray) -> None:
        # With the images on the last axis, patches are copied in long runs.
        images = np.ascontiguousarray(x.reshape(-1, *self._shape).transpose(3, 1, 2, 0))
        windows = sliding_window_view(images, self._window, axis=(1, 2))
        down, across = self._stride
        patches = windows[:, ::down, ::across].transpose(4, 5, 0, 1, 2, 3)
        n_filters = self._weights.shape[1]
        with np.errstate(all="ignore"):
            for i, (lines, columns) in enumerate(self._regions):
                pooled = self._pooled(patches[..., lines, columns, :])
                out[:, i * n_filters : (i + 1) * n_filters] = pooled

    def _pooled(self, patches: np.ndarray) -> np.ndarray:
        """Pool patches of shape (*filter, lines, columns, images), for each image."""
        height, width, n = patches.shape[3:]
        size, n_filters = self._weights.shape
        pooled = np.zeros(n * n_filters, patches.dtype)
        n_batches = min(height, max(1, height * width * n // self._patches))
        for lines in _runs(height, n_batches):
            batch = patches[..., lines, :, :].reshape(size, -1)
            responses = (batch.T @ self._weights).reshape(-1, len(pooled))
            if self._mean:
                np.maximum(responses, np.zeros_like(pooled), out=responses)
                shares = np.full(len(responses), 1 / (height * width), pooled.dtype)
                pooled += shares @ responses
            else:  # the zeros that it starts from are the rectifier
                np.maximum(pooled, responses.max(axis=0), out=pooled)
        return pooled.reshape(n, n_filters)


def _places(
    shape: Sequence[int], window: Sequence[int], stride: Sequence[int]
) -> list[int]:
    """Return at how many places a filter lies within the image, down and across."""
    return [(shape[axis] - window[axis]) // stride[axis] + 1 for axis in (0, 1)]


@public("randproj")
@saved(format=1)
class RandomConvolution(FeatureMap):
    """Map images to the pooled, rectified responses of random filters.

    Each filter slides over the image, without padding and without being flipped.
    Negative responses become zero, and the rest are pooled over a grid of regions, so
    that a small shift of the image changes little.

    Parameters
    ----------
    image_shape : tuple of int
        (height, width) or (height, width, channels). A row of the input is such an
        image, flattened in C order. One size may be -1, as in `numpy.reshape`.
    n_filters : int, default=64
        The number of filters. Each spans all channels.
    filter_size : int or pair of int, default=5
        The height and width of a filter.
    stride : int or pair of int, default=1
        The step of a filter, down and across.
    n_regions : int or pair of int, default=4
        Into how many regions the responses are cut, down and across. An axis with
        fewer responses than that gets a region for each.
    pooling : {"mean", "max"}, default="mean"
        What is kept of a region.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.

    Attributes
    ----------
    filters_ : ndarray of shape (n_filters, filter height, filter width, channels)
        Independent N(0, 1 / n_filters) weights.
    image_shape_ : tuple of int
        The height, width and channels of the input.
    output_shape_ : tuple of int
        The regions down, the regions across, and the filters. A row of the output is
        such an image, so it can feed another layer.
    n_components_ : int
        The width of the output.
    n_features_in_ : int
        The input dimension.

    References
    ----------
    Saxe, Koh, Chen, Bhand, Suresh and Ng, "On Random Weights and Unsupervised Feature
    Learning".

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> images = np.ones((10, 32, 32, 3), np.uint8)
    >>> layer = rp.RandomConvolution((32, 32, 3), 16, random_state=0)
    >>> layer.fit_transform(images.reshape(10, -1)).shape, layer.output_shape_
    ((10, 256), (4, 4, 16))
    """

    filters_: np.ndarray
    image_shape_: tuple[int, ...]
    output_shape_: tuple[int, ...]
    _stride: tuple[int, int]
    _pooling: str

    def __init__(
        self,
        image_shape: Sequence[int],
        n_filters: int = 64,
        *,
        filter_size: int | Sequence[int] = 5,
        stride: int | Sequence[int] = 1,
        n_regions: int | Sequence[int] = 4,
        pooling: str = "mean",
        random_state: RandomStateLike = None,
    ) -> None:
        self.image_shape = image_shape
        self.n_filters = n_filters
        self.filter_size = filter_size
        self.stride = stride
        self.n_regions = n_regions
        self.pooling = pooling
        self.random_state = random_state

    def _fit(self, X: Any) -> None:
        n_filters = check_int(self.n_filters, "n_filters", 1, MOST_COMPONENTS)
        window = _checked_pair(self.filter_size, "filter_size")
        stride = _checked_pair(self.stride, "stride")
        n_regions = _checked_pair(self.n_regions, "n_regions")
        pooling = check_choice(self.pooling, "pooling", _POOLINGS)
        rows = finite_rows(X)
        shape = _checked_shape(self.image_shape, d := rows.shape[1])
        places = _places(shape, window, stride)
        if min(places) < 1:
            raise ValueError(
                f"filter_size={self.filter_size!r} does not fit in an image of "
                f"{shape[0]} by {shape[1]}, from {d} feature(s). Lower it."
            )
        stream = _core.Stream(resolve_seed(self.random_state), _FILTERS)
        size, scale = math.prod(window) * shape[2], n_filters**-0.5
        columns = np.arange(n_filters, dtype=np.int64)
        filters = normals(stream, columns, size, scale, np.dtype(float))
        output_shape = (*map(min, n_regions, places), n_filters)
        self._set_fitted(
            X,
            d,
            filters_=filters.reshape(n_filters, *window, shape[2]),
            image_shape_=shape,
            output_shape_=output_shape,
            n_components_=math.prod(output_shape),
            _stride=stride,
            _pooling=pooling,
            _cache={},
        )

    def _images(self, rows: Block) -> np.ndarray:
        dtype = working_dtype(rows.dtype)
        layer = self._cached(dtype, lambda: _Layer(self, dtype))
        out = allocate((rows.shape[0], self.n_components_), dtype)
        RowJob(rows, out, "X", "both").run(layer.kernel)
        return out

    @classmethod
    def _check_fit(cls, fit: Field, d: int) -> None:
        shape = [size.integer() for size in fit["image_shape_"].items(tuple, 3)]
        fit["image_shape_"].require(math.prod(shape) == d, f"hold {d} values")
        filters = fit["filters_"].array(None, None, None, shape[2])
        fit["filters_"].require(filters.size, "not be empty")
        *regions, depth = fit["output_shape_"].items(tuple, 3)
        stride = [step.integer() for step in fit["_stride"].items(tuple, 2)]
        places = _places(shape, filters.shape[1:], stride)
        down, across = (n.integer(1, p) for n, p in zip(regions, places, strict=True))
        fit["n_components_"].one_of(down * across * depth.one_of(len(filters)))
        fit["_pooling"].one_of(*_POOLINGS)
