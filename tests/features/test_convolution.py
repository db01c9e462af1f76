import itertools

import numpy as np
import pytest
import scipy.signal

import randproj as rp
from tests import reference
from tests.support import assert_close, peak_memory


def pooled_responses(image, filters, stride, n_regions, pool):
    maps = [scipy.signal.correlate(image, f, "valid", "direct") for f in filters]
    maps = np.dstack(maps)[:: stride[0], :: stride[1]].clip(min=0)
    down, across = (
        np.unique(size * np.arange(count + 1) // count)
        for size, count in zip(maps.shape, n_regions, strict=False)
    )
    regions = itertools.product(itertools.pairwise(down), itertools.pairwise(across))
    return np.ravel([pool(maps[a:b, c:d], axis=(0, 1)) for (a, b), (c, d) in regions])


@pytest.mark.parametrize("pooling", ["mean", "max"])
@pytest.mark.parametrize(
    ("n", "shape", "size", "stride", "n_regions"),
    [
        (3, (12, 12, 1), (5, 5), (1, 1), (4, 4)),
        (3, (13, 17, 3), (2, 4), (2, 3), (4, 2)),  # uneven regions
        (3, (1, 40, 2), (1, 7), (1, 1), (4, 4)),  # a signal
        (3, (4, 3, 2), (4, 3), (9, 9), (4, 4)),  # a single place
        (2, (130, 110, 1), (5, 5), (1, 1), (1, 1)),  # a region in several batches
        (25, (24, 24, 1), (5, 5), (1, 1), (1, 1)),  # several blocks of images
    ],
)
def test_against_scipy(rng, dtype, pooling, n, shape, size, stride, n_regions):
    images = rng.standard_normal((n, *shape))
    layer = rp.RandomConvolution(
        shape, 3, filter_size=size, stride=stride, n_regions=n_regions, pooling=pooling
    ).set_params(random_state=0)
    Y = layer.fit_transform(images.reshape(n, -1).astype(dtype))
    pool = getattr(np, pooling)
    assert_close(
        Y,
        [pooled_responses(x, layer.filters_, stride, n_regions, pool) for x in images],
    )
    assert Y.shape[1] == np.prod(layer.output_shape_)


def test_what_a_seed_gives(path):
    layer = rp.RandomConvolution((4, 5, 2), 4, filter_size=(2, 3), random_state=9)
    filters = layer.fit(np.ones((1, 40))).filters_
    draws = (reference.normals(reference.words(9, 0x1200, f)) for f in range(4))
    normals = [list(itertools.islice(each, 12)) for each in draws]
    assert_close(filters, np.reshape(normals, (4, 2, 3, 2)) / 2)
    assert filters[1, 0, 0] == pytest.approx([-0.463691922, 0.59800314], abs=1e-8)


def test_one_size_may_be_left_open():
    for shape in (-1, 6, 2), (5, -1, 2), (5, 6, -1):
        layer = rp.RandomConvolution(shape).fit(np.ones((1, 60)))
        assert (layer.image_shape_, layer.output_shape_) == ((5, 6, 2), (1, 2, 64))


@pytest.mark.parametrize(
    "shape", [(6, 7), (-1, -1), (-1, 7), (0, -1), (-6, -6), (36,), 36, (6, 6, 1, 1)]
)
def test_a_shape_that_does_not_fit_is_refused(shape):
    with pytest.raises(ValueError, match="image_shape"):
        rp.RandomConvolution(shape).fit(np.ones((1, 36)))


def test_nan_is_found_in_a_pixel_that_no_filter_meets():
    X = np.ones((1, 36))
    layer = rp.RandomConvolution((6, 6), stride=3).fit(X)
    X[0, -1] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        layer.transform(X)


def test_the_responses_to_a_large_image_are_not_held_at_once():
    X = np.ones((1, 300 * 300))
    layer = rp.RandomConvolution((300, 300), n_regions=1).fit(X)
    assert peak_memory(lambda: layer.transform(X)) < 64 * X.nbytes / 8
