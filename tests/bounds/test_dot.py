import math

import numpy as np
import pytest

from randproj import bounds

ENTRIES = {
    "gaussian": lambda rng, shape: rng.standard_normal(shape),
    "rademacher": lambda rng, shape: rng.choice([-1.0, 1.0], shape),
    "achlioptas": lambda rng, shape: rng.choice([-1, 0, 0, 0, 0, 1], shape) * 3**0.5,
}


def projected_dots(rng, k, cosine, entries="gaussian", trials=4000):
    u, v = np.array([[1, 2, 2], [2, 1, -2]]) / 3
    S = ENTRIES[entries](rng, (trials, k, 3))
    return ((S @ u) * (S @ (cosine * u + math.sqrt(1 - cosine**2) * v))).mean(axis=1)


@pytest.mark.parametrize("entries", ENTRIES)
@pytest.mark.parametrize("cosine", [-0.95, 0.6])
def test_tails_hold(rng, simulation, entries, cosine):
    k = 80
    dots = projected_dots(rng, k, cosine, entries)
    error, ratio = dots - cosine, dots / cosine
    simulation.rate_at_most(abs(error) > 0.45, bounds.dot_product_bound(k, 0.45))
    both = bounds.relative_dot_product_bound(k, cosine, 0.8)
    simulation.rate_at_most(abs(ratio - 1) > 0.8, both)
    for side in (-1, 1):
        one = bounds.dot_product_bound(k, 0.35, two_sided=False)
        simulation.rate_at_most(side * error > 0.35, one)
        one = bounds.relative_dot_product_bound(k, cosine, 0.6, two_sided=False)
        simulation.rate_at_most(side * (ratio - 1) > 0.6, one)
        margin = cosine + side * 0.35
        crossed = side * (dots - margin) > 0
        simulation.rate_at_most(crossed, bounds.margin_bound(k, cosine, margin))
    flipped = projected_dots(rng, 20, cosine, entries) / cosine < 0
    simulation.rate_at_most(flipped, bounds.sign_flip_bound(20, cosine))


def test_very_sparse_entries_break_the_bound(rng):
    column = (rng.random((1000, 200)) < 0.005) / math.sqrt(0.005 * 200)
    failed = abs((column**2).sum(axis=1) - 1) > 0.5
    assert failed.mean() > 100 * bounds.dot_product_bound(200, 0.5)


def test_tails_are_the_published_ones():
    tail = pytest.approx(math.exp(-4))
    assert bounds.dot_product_bound(200, 0.4, two_sided=False) == tail
    assert bounds.dot_product_bound(200, 0.4) / 2 == tail
    assert bounds.relative_dot_product_bound(200, -0.5, 0.8) / 2 == tail
    assert bounds.margin_bound(200, 0.1, 0.5) == tail
    assert bounds.sign_flip_bound(200, -0.4) == tail
    assert bounds.dot_product_bound(1, 0.1) == 1


@pytest.mark.parametrize("entries", ["gaussian", "achlioptas"])
def test_variance(rng, simulation, entries):
    errors = projected_dots(rng, 5, -0.7, entries, 40_000) + 0.7
    simulation.mean_is(errors**2, bounds.dot_product_variance(5, -0.7))


@pytest.mark.parametrize(("k", "cosine"), [(1, 0.5), (2, -0.8), (7, 0.3), (30, -0.2)])
def test_sign_flip_probability_is_exact(rng, simulation, k, cosine):
    flipped = projected_dots(rng, k, cosine, trials=20_000) / cosine < 0
    simulation.rate_is(flipped, bounds.sign_flip_probability(k, cosine))


def test_one_dimension_flips_by_the_angle():
    angle = np.linspace(0, np.pi / 2, 9)
    flips = bounds.sign_flip_probability(1, np.cos(angle))
    np.testing.assert_allclose(flips, angle / np.pi)


def test_classifier_risk_term_by_term():
    k, margin, delta = 400, 0.2, 0.01
    growth = math.sqrt(1 + math.sqrt(8 * math.log(1 / delta) / k))
    # Rows: misclassified, inside the widened margin, and well clear of it.
    cosines, norms = [-0.5, 0.21, 0.4], [1, 1, 2]
    clear = math.exp(-k / 8 * (0.4 - margin * growth / 2) ** 2)
    lost = (1 + clear + 2 * delta) / 3
    expected = (
        (1 / 3 + lost + math.sqrt(3 * math.log(1 / delta) * lost))
        + 4 / margin / math.sqrt(3) * growth * math.sqrt(6 / 3)
        + math.sqrt(math.log(math.log2(2 / margin)) / 3)
        + 3 * math.sqrt(math.log(4 / delta) / 6)
    )
    risk = bounds.classifier_risk(k, cosines, norms, margin, 3 * delta)
    assert risk == pytest.approx(expected)


def test_classifier_risk_covers_a_trained_classifier(rng):
    n, k, margin = 20_000, 600, 0.35
    angles = rng.normal(0, 0.2, 2 * n) + np.pi * (rng.random(2 * n) < 0.15)
    signed_rows = np.c_[np.cos(angles), np.sin(angles)]
    train, test = signed_rows[:n], signed_rows[n:]
    risk = bounds.classifier_risk(k, train[:, 0], 1.0, margin)
    turns = np.linspace(0, 2 * np.pi, 60)
    candidates = np.array([np.cos(turns), np.sin(turns)])
    for _ in range(5):
        # The projected rows span a plane, and R gives their coordinates in it.
        R = np.linalg.qr(rng.standard_normal((k, 2)) / math.sqrt(k), "r")
        loss = np.clip(1 - train @ R.T @ candidates / margin, 0, 1).mean(axis=0)
        error = np.mean(test @ R.T @ candidates[:, loss.argmin()] <= 0)
        assert error < risk < 0.6


def test_classifier_risk_broadcasts_before_the_rows(rng):
    cosines, k = rng.uniform(0, 1, (3, 50)), np.array([[100], [900]])
    expected = [[bounds.classifier_risk(j, c, 2, 0.1) for c in cosines] for (j,) in k]
    np.testing.assert_allclose(bounds.classifier_risk(k, cosines, 2, 0.1), expected)
