"""Which cases of a test that is marked `grid` run in the quick tier."""

from collections import Counter


def sample(cases, crossed=()):
    """Return the positions of a few `cases`, each a dict from parameter to value.

    They hold every value of every parameter, and every combination of the values of
    the parameters named in `crossed`. Values are told apart by identity, as pytest
    hands the same object to each case, and arrays cannot be compared.
    """
    traits = [
        {(name, id(value)) for name, value in case.items()}
        | {tuple(id(case[name]) for name in crossed)}
        for case in cases
    ]
    unseen, uses, chosen = set().union(*traits), Counter(), []

    def merit(i):  # The second term spreads the cases evenly over the values.
        return len(traits[i] & unseen), -sum(uses[trait] for trait in traits[i])

    while unseen:
        chosen.append(best := max(range(len(cases)), key=merit))
        unseen -= traits[best]
        uses.update(traits[best])
    return chosen
