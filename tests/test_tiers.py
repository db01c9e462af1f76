import itertools

from tests.tiers import sample

AXES = {"path": "abc", "kind": range(7), "dtype": (float, complex)}
CASES = [dict(zip(AXES, c, strict=True)) for c in itertools.product(*AXES.values())]


def test_a_sample_holds_every_value_in_the_fewest_cases():
    chosen = [CASES[i] for i in sample(CASES)]
    assert len(chosen) == 7
    for name, values in AXES.items():
        assert {case[name] for case in chosen} == set(values)


def test_crossed_parameters_keep_every_combination():
    chosen = [CASES[i] for i in sample(CASES, ["path", "kind"])]
    assert len(chosen) == len({(case["path"], case["kind"]) for case in chosen}) == 21
    assert {case["dtype"] for case in chosen} == {float, complex}
