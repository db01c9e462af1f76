"""Maps that take runs of rows through all their steps, on the pool."""

import numpy as np
import pytest

import randproj as rp
from randproj.projection import _maps


@pytest.mark.parametrize(
    "model",
    [
        rp.RandomNetwork((40, 20), activation="tanh", random_state=0),
        rp.RandomFourierFeatures(50, method="orthogonal", random_state=0),
        rp.SignProjection(50, center=True, random_state=0),
    ],
    ids=lambda model: type(model).__name__,
)
def test_runs_give_what_one_block_does(model, rng, monkeypatch):
    X = rng.standard_normal((100, 12))
    whole = model.fit_transform(X)
    monkeypatch.setattr(_maps, "_RUN", 16)
    monkeypatch.setattr("randproj._runtime.blas._SHORTEST_JOB", 0)
    with rp.config_context(num_threads=2):
        np.testing.assert_allclose(model.fit_transform(X), whole, atol=1e-13)
        X[-1, -1] = np.nan
        with pytest.raises(ValueError, match="NaN"):
            model.transform(X)
