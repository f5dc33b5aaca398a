"""The search over removal schemes for given n, m and group size."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from jaxcens.censoring.schemes import named_scheme

ENUMERATE_UP_TO = 200_000
_BATCH = 1024
_RANDOM_STARTS = 5
_NEIGHBOURS_AT_MOST = 8 * _BATCH

# Schemes of shape (batch, m) to scores of shape (batch,). Lower is better.
Score = Callable[[np.ndarray], np.ndarray]


class Ranking(NamedTuple):
    schemes: np.ndarray
    scores: np.ndarray
    evaluated: int
    enumerated: bool


def count_schemes(n: int, m: int) -> int:
    return math.comb(n - 1, m - 1)


def all_schemes(n: int, m: int) -> Iterator[np.ndarray]:
    """Every scheme, in batches. A scheme is a choice of m − 1 cuts among n − 1 places."""
    cuts = itertools.combinations(range(1, n), m - 1)
    while batch := list(itertools.islice(cuts, _BATCH)):
        yield np.diff(np.array(batch, int).reshape(len(batch), m - 1), axis=1, prepend=0, append=n) - 1


def _moved(schemes: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Each scheme with 1, 2, 4, … or all of one stage's removals moved to another stage."""
    m, neighbours = schemes.shape[1], []
    unit = np.eye(m, dtype=np.int32)
    for scheme in schemes:
        for source in np.flatnonzero(scheme):
            amounts = {int(scheme[source]), *(2**k for k in range(int(scheme[source]).bit_length()))}
            neighbours += [scheme + amount * (unit - unit[source]) for amount in sorted(amounts)]
    found = np.concatenate(neighbours)
    return found if len(found) <= _NEIGHBOURS_AT_MOST else generator.permutation(found)[:_NEIGHBOURS_AT_MOST]


def _best(schemes: np.ndarray, scores: np.ndarray, keep: int) -> tuple[np.ndarray, np.ndarray]:
    # Rounding makes ties exact, and a stable sort then settles them the same way on every machine.
    order = np.argsort(np.round(scores, 11), kind="stable")
    first_seen = {schemes[i].astype(np.int64).tobytes(): i for i in order[: 64 * keep]}
    chosen = list(first_seen.values())[:keep]
    return schemes[chosen], scores[chosen]


def rank_schemes(score: Score, n: int, m: int, keep: int, enumerate_up_to: int = ENUMERATE_UP_TO) -> Ranking:
    """The `keep` best schemes: of all if they are few, and otherwise of those that a local search meets."""
    leaders, lowest, evaluated = np.zeros((0, m), int), np.zeros(0), 0

    def consider(schemes: np.ndarray) -> np.ndarray:
        nonlocal leaders, lowest, evaluated
        scores = np.concatenate([score(schemes[i : i + _BATCH]) for i in range(0, len(schemes), _BATCH)])
        leaders, lowest = _best(np.concatenate([leaders, schemes]), np.concatenate([lowest, scores]), keep)
        evaluated += len(schemes)
        return scores

    if count_schemes(n, m) <= max(enumerate_up_to, 1):
        for batch in all_schemes(n, m):
            consider(batch)
        return Ranking(leaders, lowest, evaluated, True)

    generator = np.random.default_rng(0)
    starts = [named_scheme(name, n, m) for name in ("first", "last", "even")]
    starts += [
        generator.multinomial(n - m, generator.dirichlet(np.full(m, 0.2))) for _ in range(_RANDOM_STARTS)
    ]
    for start in starts:
        # Several schemes move on together: a cap on duration leaves ridges that one move cannot follow.
        front, record = start[None], consider(start[None])[0]
        while True:
            neighbours = _moved(front, generator)
            front, scores = _best(neighbours, consider(neighbours), 4)
            if not scores[0] < record - 1e-11:
                break
            record = scores[0]
    return Ranking(leaders, lowest, evaluated, False)
