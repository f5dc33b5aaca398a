"""Samples, causes and stresses stated with SciPy, and a test that follows every unit."""

import itertools
import math

import numpy as np

from tests.references import scipy_twin

X = {"linear": lambda s: s, "power": np.log, "arrhenius": lambda s: 11604.518 / (s + 273.15)}


def parameter(values, base, *labels):
    """The value under the longest name that these labels can make."""
    for count in reversed(range(len(labels) + 1)):
        for some in itertools.combinations(labels, count):
            if (name := base + "".join(f"[{label}]" for label in some)) in values:
                return values[name]
    raise KeyError(base)


class Clock:
    """One cause's life under a history: [(start, {stress: level}), ...]. `laws` has (law, use) by stress."""

    def __init__(self, family, values, labels, laws, history):
        self.twin = scipy_twin(family, [parameter(values, name, *labels) for name in family.domains])
        self.starts = [start for start, _ in history] or [0]
        self.paces = [
            math.exp(
                -sum(
                    parameter(values, f"slope[{name}]", *labels) * (X[law](levels[name]) - X[law](use))
                    for name, (law, use) in laws.items()
                )
            )
            for _, levels in history
        ] or [1]

    def exposure(self, t):
        ends = [*self.starts[1:], math.inf]
        return sum(
            pace * np.clip(t - a, 0, b - a) for a, b, pace in zip(self.starts, ends, self.paces, strict=True)
        )

    def hazard(self, t):
        pace = np.array(self.paces)[np.searchsorted(self.starts, t, side="left") - 1]
        return pace * np.exp(self.twin.logpdf(self.exposure(t)) - self.twin.logsf(self.exposure(t)))

    def draw(self, generator, size):
        knots = np.array([*self.starts, 1e9])
        return np.interp(self.twin.rvs(size, random_state=generator), self.exposure(knots), knots)


def log_likelihood(rows, clocks):
    """`rows` has time, status and cause, and `clocks` has a Clock for each cause."""
    hazards = {cause: clock.hazard(rows.time.to_numpy()) for cause, clock in clocks.items()}
    own = sum(hazard * rows.cause.isin([cause, "?"]).to_numpy() for cause, hazard in hazards.items())
    survival = sum(clock.twin.logsf(clock.exposure(rows.time.to_numpy())).sum() for clock in clocks.values())
    return np.log(own[rows.status == 1]).sum() + survival


def literal_test(generator, lives, m, draw, adapt_at=math.inf, stop_at=math.inf, run_until=0, min_failures=0):
    """When each unit left, and whether it failed. `draw(stage, removable)` is the number to remove."""
    on_test, seen = list(np.argsort(lives)), []
    left, failed, removable = np.zeros(len(lives)), np.zeros(len(lives), bool), len(lives) - m

    def end():
        at_least = ([-math.inf, *seen] + [math.inf] * len(lives))[min_failures]
        return max(at_least, min(max(seen[m - 1] if len(seen) >= m else math.inf, run_until), stop_at))

    while on_test and lives[on_test[0]] <= end():
        unit = on_test.pop(0)
        seen.append(now := lives[unit])
        left[unit], failed[unit] = now, True
        if len(seen) < m and now < adapt_at and now < end():
            for _ in range(draw(len(seen) - 1, removable)):
                left[on_test.pop(generator.integers(len(on_test)))] = now
                removable -= 1
    left[on_test] = end()
    return left, failed
