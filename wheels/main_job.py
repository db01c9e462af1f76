"""What an installed randproj must do. Prints its file, its backend and its warnings."""

import json
import warnings

import numpy as np
import scipy.sparse

with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    import randproj as rp

    X = scipy.sparse.random(50, 3000, 0.05, "csr", random_state=0)
    Y = rp.RandomProjection(512, random_state=0).fit_transform(X)
    dense = rp.RandomProjection(512, random_state=0).fit_transform(X.toarray())
    assert np.allclose(Y, dense)
    assert rp.distortion(X, Y).worst < 0.35
    assert np.allclose(rp.ifwht(rp.fwht(Y)), Y)

    # A call into each other part, which lean on other parts of NumPy and SciPy.
    low_rank = Y[:, :3] @ Y[:3]
    sketch = rp.StreamingSketch(Y.shape, 3, random_state=0).update(low_rank)
    for U, s, Vt in (sketch.svd(), rp.randomized_svd(low_rank, 3, random_state=0)):
        assert np.allclose(U * s @ Vt, low_rank)
    assert np.allclose(rp.lstsq(X.T, X.T @ Y[:, 0], random_state=0).x, Y[:, 0])
    index = rp.SignIndex(random_state=0)
    index.add(Y)
    assert index.search(Y[:3], 1)[1].ravel().tolist() == [0, 1, 2]
    index = rp.VectorIndex(random_state=0)
    index.add(many := np.random.default_rng(0).standard_normal((600, 32)))
    assert index.search(many[:3], 1)[1].ravel().tolist() == [0, 1, 2]
    features = rp.RandomFourierFeatures(64, random_state=0).fit_transform(X)
    assert np.allclose(np.linalg.norm(features, axis=1), 1)

print(json.dumps([rp.__file__, rp.info()["backend"], [str(w.message) for w in caught]]))
