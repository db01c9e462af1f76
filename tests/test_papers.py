"""The quick mode of each experiment must show what its paper claims."""

import operator
import re

import numpy as np
import pytest

import randproj as rp
from examples.papers import chen, kaban, lu, wu
from examples.papers.__main__ import main
from examples.papers.data import MissingDataError, load
from examples.papers.table import Table
from tests.support import ROOT


def quick(experiment):
    try:
        return list(experiment(quick=True))
    except MissingDataError as error:
        pytest.skip(str(error))


@pytest.mark.exhaustive
def test_wu_half_the_dimensions_cost_little():
    projected, original = quick(wu.digits)
    assert original.mean("accuracy") == pytest.approx([0.945, 0.945], abs=0.001)
    for name in "Gaussian", "FJLT, q = 0.31", "FJLT, q = 0.1":
        at_16, at_128 = projected.mean(name)
        assert 0.7 < at_16 < 0.88
        assert at_128 == pytest.approx(0.93, abs=0.012)


@pytest.mark.exhaustive
def test_chen_every_map_misses_eps_at_two():
    worst, times = quick(chen.maps)
    assert list(worst.rows) == list(times.rows) == list(chen.MAPS)
    for row in worst.rows.values():
        assert np.all((row > chen.EPS) & (row < 0.6))


def test_chen_two_suits_distances_but_not_their_squares():
    (table,) = quick(chen.constant)
    kept = table.mean("squared distances: share of draws within eps")
    assert (kept[0], kept[-1]) == (0, 1)
    assert table.mean("distances: worst error")[0] < chen.EPS


@pytest.mark.exhaustive
def test_lu_the_sparsest_map_gains_only_when_standardised():
    (table,) = quick(lu.synthetic)
    for name in "GM", "StM":
        assert table.mean(name) == pytest.approx(table.mean(f"{name}, paper"), abs=7)
    assert table.mean("StM - GM") > 7
    assert table.mean("StM") > table.mean("StM, not standardised") + 7


@pytest.mark.exhaustive
def test_lu_least_squares_dips_where_the_paper_does():
    (table,) = quick(lu.dip)
    assert table.mean("GM, paper").argmin() == 1
    assert table.mean("GM, least squares").argmin() == 1
    assert table.mean("GM").argmin() == 0


@pytest.mark.parametrize(
    ("experiment", "low", "high"),
    [(lu.faces, 90, 100), (lu.genes, 70, 88), (lu.text, 83, 96)],
)
@pytest.mark.exhaustive
def test_lu_the_maps_are_alike_on_real_data(experiment, low, high):
    (table,) = quick(experiment)
    for name in "GM", "SM", "VSM", "StM":
        assert low <= table.mean(name) <= high
    assert abs(table.mean("StM - GM")) < 5


@pytest.mark.exhaustive
def test_kaban_rates_obey_the_bounds_at_either_sign():
    *errors, flips = quick(kaban.dot_products)
    noise = 4 * 0.5 / np.sqrt(200)  # four standard errors
    for c in kaban.COSINES:
        for table in *errors, flips:
            acute, obtuse = table.rows[f"{c}"], table.rows[f"-{c}"]
            assert np.all(np.maximum(acute, obtuse) <= table.rows[f"±{c}, bound"])
            assert acute == pytest.approx(obtuse, abs=2 * noise)
        assert flips.rows[f"{c}"] == pytest.approx(
            flips.rows[f"±{c}, exact"], abs=noise
        )
    assert errors[0].rows["0.827"][-1] < 0.03 < 0.8 < errors[0].rows["0.0165"][-1]


@pytest.mark.exhaustive
def test_kaban_the_bound_falls_with_the_error_but_says_nothing():
    (table,) = quick(kaban.advertisements)
    bound, error = table.mean("Theorem 5.1"), table.mean("held-out error, rbf SVM")
    assert bound[0] > bound[1] > 1
    assert 0.08 > error[0] > error[1] > 0.02


def test_a_table_prints_as_markdown():
    rows = {"paper": np.array([np.nan, 2]), "ours": np.array([[1, 2], [3, 2]])}
    assert str(Table("Error", "k", [8, 16], rows, digits=1)).splitlines() == [
        "**Error** (mean ± standard deviation over 2 seeds)",
        "",
        "| k | 8 | 16 |",
        "|---|---|---|",
        "| paper |  | 2.0 |",
        "| ours | 2.0 ± 1.4 | 2.0 ± 0.0 |",
    ]


@pytest.mark.exhaustive
def test_the_command_goes_on_past_missing_data(monkeypatch, capsys):
    monkeypatch.delenv("RANDPROJ_DATA", raising=False)
    assert main(["wu", "chen", "--quick"]) == 1
    output, errors = capsys.readouterr()
    assert re.fullmatch(r"Skipped wu.digits: set RANDPROJ_DATA .*zipcode.*\n", errors)
    assert "**Chen: the constant" in output


def test_an_unknown_paper_is_refused(capsys):
    with pytest.raises(SystemExit):
        main(["li"])
    assert "choose from wu, chen, lu, kaban" in capsys.readouterr().err


def test_an_unusable_file_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("RANDPROJ_DATA", str(tmp_path))
    (tmp_path / "text.npz").write_text("1,2")
    np.savez(tmp_path / "other.npz", A=[1])
    with pytest.raises(MissingDataError, match=r"cannot read .*none\.npz"):
        load("none", "X")
    for name in "text", "other":
        with pytest.raises(MissingDataError, match=rf"{name}\.npz .* arrays X, y"):
            load(name, "X", "y")


def test_the_names_on_the_page_exist():
    names = set(
        re.findall(
            r"`rp\.([\w.]+)", (ROOT / "docs/reference/papers.md").read_text("utf-8")
        )
    )
    assert len(names) > 30
    for name in names:
        operator.attrgetter(name)(rp)
