"""The parts of a Lanczos run: its basis, and the forecast of its end."""

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose

import randproj as rp
from randproj import _core
from randproj.linalg import _basis, _lanczos
from randproj.linalg._forecast import Forecast
from tests.linalg.test_svd_accuracy import assert_promise


@pytest.mark.parametrize("brief", [0, 1 << 25])
@pytest.mark.parametrize("block", ["plain", "inside", "twice", "zero", "tiny", "huge"])
def test_a_block_joins_the_basis(path, dtype, block, brief, rng, monkeypatch):
    monkeypatch.setattr(_basis, "_BRIEF", brief)
    Q = np.linalg.qr(rng.standard_normal((203, 19)))[0].astype(dtype)
    W, info = rng.standard_normal((203, 4)), np.finfo(dtype)
    W -= Q @ (Q.T @ W)
    W[:, 3] = {"inside": 0, "zero": 0, "twice": W[:, 0]}.get(block, W[:, 3])
    W += (block != "zero") * Q[:, 11:] @ rng.normal(0, 30, (8, 4))
    unit = {"tiny": info.tiny**0.6, "huge": info.max**0.6}.get(block, 1)
    with np.errstate(all="ignore"):
        H, q, B = _basis.Basis(Q, 30, rng).orthogonalized((unit * W).astype(dtype), 8)
    both = np.c_[Q, q]
    assert_allclose(both.T @ both, np.eye(23), atol=20 * info.eps)
    error = Q[:, 11:] @ (H / unit) + q @ (B / unit) - W
    assert norm(error) < 20 * info.eps * norm(W)


@pytest.mark.parametrize("place", [1, 7, 20])
def test_the_forecast_is_the_residual_of_its_pair(path, place, rng):
    T = np.diag(0.9 ** np.arange(60))
    T += 0.1 * np.triu(np.tril(rng.standard_normal((60, 60)), -1), -3) * T.diagonal()
    B, forecast = rng.standard_normal((3, 3)), Forecast(place, 1e-6, 2.0)
    for size in place + 2, place + 5:
        values, Y = np.linalg.eigh(T[:size, :size])
        expected = norm(B @ Y[-3:, -place]) / values[-place]
        assert_allclose(forecast.error(T[:size, :size], B), expected, rtol=0.05)


def test_forecasts_spare_the_checks(rng, monkeypatch):
    if not _core.beats_rival("profile_solve"):
        pytest.skip("only the compiled kernels forecast")
    A, sizes = rng.standard_normal((900, 700)) / np.arange(1, 701) ** 0.5, []
    assess = _lanczos._Run._assess
    monkeypatch.setattr(
        _lanczos._Run, "_assess", lambda run: sizes.append(run.size) or assess(run)
    )
    assert_promise(A, rp.randomized_svd(A, 40, random_state=0))
    assert 1 <= sum(size > 60 for size in sizes) <= 2


@pytest.mark.parametrize("error", [0, 1e9, np.nan])
def test_a_wrong_forecast_costs_no_accuracy(error, rng, monkeypatch):
    monkeypatch.setattr(Forecast, "error", lambda *args: error)
    A = rng.standard_normal((900, 700)) / np.arange(1, 701) ** 0.5
    assert_promise(A, rp.randomized_svd(A, 20, random_state=0))
