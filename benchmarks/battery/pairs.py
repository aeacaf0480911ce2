"""A few rows that together hold every pair of values from two different lists."""

import random
from itertools import combinations, product
from math import prod


def allowed_pairs(lists, clash):
    """Give every ((list, position), (list, position)) whose values do not clash."""
    return {
        ((a, i), (b, j))
        for a, b in combinations(range(len(lists)), 2)
        for i, j in product(range(len(lists[a])), range(len(lists[b])))
        if not clash(lists[a][i], lists[b][j])
    }


def cover_pairs(lists, clash=lambda a, b: False):
    """Give rows of one value from each list, such that every allowed pair is in one.

    Each row starts from a pair that no row has yet. Of several random ways to complete
    it, the one that holds the most such pairs is kept.
    """
    if len(lists) < 2:
        return list(product(*lists))
    allowed, rng, rows = allowed_pairs(lists, clash), random.Random(0), []
    missing = set(allowed)
    while missing:
        # The longest lists decide the number of rows, so their pairs come first.
        start = max(
            missing, key=lambda pair: (prod(len(lists[k]) for k, _ in pair), pair)
        )
        tries = [_complete(start, lists, allowed, missing, rng) for _ in range(12)]
        if not any(tries):
            names = [lists[number][position] for number, position in start]
            raise ValueError(f"No row can hold {names}. Declare that they clash.")
        best = max(filter(None, tries), key=lambda row: len(_pairs(row) & missing))
        missing -= _pairs(best)
        rows.append(tuple(lists[number][position] for number, position in best))
    return rows


def _pairs(row):
    return set(combinations(row, 2))


def _complete(start, lists, allowed, missing, rng):
    """Add to a pair a value from each other list. Give None at a dead end."""
    row = list(start)
    others = [k for k in range(len(lists)) if k not in dict(start)]
    for number in sorted(others, key=lambda _: rng.random()):
        gains = {}
        for value in ((number, position) for position in range(len(lists[number]))):
            pairs = {(min(value, chosen), max(value, chosen)) for chosen in row}
            if pairs <= allowed:
                gains[value] = len(pairs & missing)
        if not gains:
            return None
        row.append(max(gains, key=lambda value: (gains[value], rng.random())))
    return sorted(row)
