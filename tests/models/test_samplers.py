"""Each sampler of a model, against a test that gives every unit its lives."""

from typing import NamedTuple

import jax
import numpy as np
import pytest

import jaxcens as jc
from tests.models.reference import Clock, literal_test

TESTS = 1500
LAWS = {"v": ("power", 1)}
STEPS = [(0, {"v": 1}), (0.6, {"v": 2}), (1.0, {"v": 1.5})]
LEVELS = np.linspace(1, 3, 10)
SCHEME = [3, 0, 2, 0, 1, 1]


class Case(NamedTuple):
    """`runs` has, for each plan, its rule and its batches: (label, groups, history)."""

    truth: dict
    causes: tuple
    plans: jc.Plans
    runs: list
    group_size: int = 1


def fixed(scheme):
    return lambda generator: {"m": len(scheme), "draw": lambda stage, _: scheme[stage]}


def binomial(m, p):
    return lambda generator: {"m": m, "draw": lambda _, removable: generator.binomial(removable, p)}


def with_limits(rule, **limits):
    return lambda generator: rule(generator) | limits


PAIR = {"shape[x]": 2.0, "shape[y]": 0.8, "scale[x]": 2.0, "scale[y]": 1.0}
CAUSES = {"shape[a]": 3.0, "shape[b]": 0.7, "scale[a]": 1.5, "scale[b]": 3.0}
HYBRID = {"adapt_at": 0.1, "stop_at": 0.35, "min_failures": 3}
CASES = {
    "independent": Case(
        PAIR,
        (),
        jc.Plans(
            {"x": {"removals": SCHEME}, "y": {"n": 9, "m": 5, "removals": "binomial(0.4)", "stop_at": 1}}
        ),
        [(fixed(SCHEME), [("x", 13, [])]), (with_limits(binomial(5, 0.4), stop_at=1), [("y", 9, [])])],
    ),
    "pooled, in groups, adaptive and hybrid": Case(
        PAIR,
        (),
        jc.Plans({"x": {"n": 8}, "y": {"n": 5}}, pooled=True, removals=SCHEME, group_size=2, **HYBRID),
        [(with_limits(fixed(SCHEME), **HYBRID), [("x", 8, []), ("y", 5, [])])],
        2,
    ),
    "masked causes under steps": Case(
        CAUSES | {"slope[v][a]": -1.0, "slope[v][b]": 0.5},
        ("a", "b"),
        jc.Plans(removals=SCHEME, stress={"v": "1, 2 at 0.6, 1.5 at 1"}, masked=0.25),
        [(fixed(SCHEME), [("", 13, STEPS)])],
    ),
    "pooled causes, with a level for each unit": Case(
        CAUSES | {"slope[v]": -1.5},
        ("a", "b"),
        jc.Plans(
            {
                "x": {"n": 10, "stress": {"v": LEVELS}},
                "y": {"n": 6, "stress": {"v": "1, 2 at 0.6, 1.5 at 1"}},
            },
            pooled=True,
            m=7,
            removals="binomial(0.3)",
            run_until=0.7,
        ),
        [
            (
                with_limits(binomial(7, 0.3), run_until=0.7),
                [*(("x", 1, [(0, {"v": level})]) for level in LEVELS), ("y", 6, STEPS)],
            )
        ],
    ),
}


def summary(time, failed, censored, cause, level):
    """Sums over the last axis that would show a wrong time, count, cause or stress."""
    columns = [
        failed,
        failed * time,
        censored * time,
        censored * time**2,
        failed * level,
        censored * time * level,
    ]
    columns += [failed * (cause == number) * weight for number in (0, 1) for weight in (1, time)]
    return np.stack([column.sum(-1) for column in columns], -1)


def by_hand(case, generator):
    found, masked = {}, case.plans.masked or 0
    for rule, batches in case.runs:
        latent = []
        for label, count, history in batches:
            clocks = [
                Clock(jc.Weibull, case.truth, (label, cause), LAWS if history else {}, history)
                for cause in case.causes or [""]
            ]
            latent.append([x.draw(generator, (TESTS, count, case.group_size)).min(-1) for x in clocks])
        latent = np.concatenate(latent, axis=-1)
        tests = [literal_test(generator, lives, **rule(generator)) for lives in latent.min(0)]
        time, failed = map(np.array, zip(*tests, strict=True))
        cause = np.where(generator.random(time.shape) < masked, -1, latent.argmin(0))
        labels = np.array([label for label, count, _ in batches for _ in range(count)])
        levels = np.array([steps[0][1]["v"] if steps else 0 for _, n, steps in batches for _ in range(n)])
        for label in set(labels):
            columns = time, failed, case.group_size - failed, cause, levels
            found[label] = summary(*(x[..., labels == label] for x in columns))
    return found


@pytest.mark.parametrize("name", CASES)
def test_a_sampler_matches_a_test_run_unit_by_unit(pure, name):
    case = CASES[name]
    model = jc.model(
        jc.Weibull,
        samples=["x", "y"] * ("scale[x]" in case.truth),
        causes=case.causes,
        stress={"v": "power(1)"} if case.causes else None,
        shared=["slope"] * ("slope[v]" in case.truth),
    )
    one = jax.vmap(
        lambda i: jc.simulate(jax.random.fold_in(jax.random.key(5), i), model(**case.truth), case.plans)
    )
    drawn = pure.jit(one)(np.arange(TESTS))
    for label, theirs in by_hand(case, np.random.default_rng(1)).items():
        part = drawn[label]
        level = part.stress["v"] if case.causes else 0
        ours = summary(
            *map(np.asarray, (part.time, part.failed, part.censored, getattr(part, "cause", 0), level))
        )
        error = np.sqrt((ours.var(0) + theirs.var(0)) / TESTS)
        assert np.all(np.abs(ours.mean(0) - theirs.mean(0)) <= 4 * error + 1e-9), label


def test_pooled_random_removals_are_recorded(pure):
    plans = jc.Plans({"x": {"n": 12}, "y": {"n": 8}}, pooled=True, m=6, removals="binomial(0.3)")
    life = jc.model(jc.Exponential, samples=["x", "y"])(rate={"x": 1, "y": 3})
    one = jax.vmap(lambda i: jc.simulate(jax.random.fold_in(jax.random.key(2), i), life, plans))
    drawn = pure.jit(one)(np.arange(TESTS))
    trials = drawn.removable.sum()
    assert np.all(drawn.removable.max(-1) == 14) and np.all((drawn.removable > 0).sum(-1) <= 5)
    assert abs(drawn.removed.sum() / trials - 0.3) < 4 * np.sqrt(0.21 / trials)


@pytest.mark.parametrize(
    ("options", "plans", "extra"),
    [
        ({"samples": ["only"]}, {"samples": {"only": {}}}, {}),
        ({"causes": ["only"]}, {}, {}),
        ({"stress": {"v": "power(2)"}}, {"stress": {"v": 2}}, {"slope": -3.0}),
        ({"stress": {"v": "linear(2)"}}, {"stress": {"v": "3, 5 at 0.5"}}, {"slope": 0.0}),
    ],
)
def test_a_trivial_model_is_the_plain_family(pure, options, plans, extra):
    model, settings = jc.model(jc.Weibull, **options), {"removals": SCHEME, "stop_at": 1.4}

    def fitted(kind, life, plan, known):
        sample = jc.simulate(jax.random.key(3), life, plan)
        fit = jc.mle(kind, sample, known)
        return sample.time, sample.censored, fit.log_likelihood, fit.covariance, jc.estimate(fit, "mean")

    ours = pure.jit(
        lambda: fitted(model, model(shape=1.5, scale=2, **extra), jc.Plans(**plans, **settings), extra)
    )()
    plain = pure.jit(lambda: fitted(jc.Weibull, jc.Weibull(1.5, 2), jc.Plan(**settings), {}))()
    jax.tree.map(lambda x, y: np.testing.assert_allclose(x, y, rtol=1e-6), ours, plain)


def test_information_and_duration_have_their_closed_forms():
    life = jc.model(jc.Exponential, causes=["a", "b"])(rate={"a": 1.5, "b": 0.5})
    information = jc.expected_information(
        life, jc.Plans(n=9, m=4, masked=0.2, removals="uniform"), tests=4000
    )
    # Of four failures, a known one tells of its own rate, and a masked one of their sum.
    exact = 4 * (0.8 * np.diag([0.75 / 1.5**2, 0.25 / 0.5**2]) + 0.2 / 2**2)
    assert np.all(np.abs(information.value - exact) < 4 * information.mcse)
    np.testing.assert_allclose(jc.expected_information(life, jc.Plans(n=9, m=4, masked=0.2)).value, exact)
    pair = jc.model(jc.Exponential, samples=["x", "y"])(rate={"x": 1, "y": 2})
    duration = jc.expected_duration(pair, jc.Plans({"x": {"n": 2}, "y": {"n": 3}}, m=1), tests=4000)
    assert abs(duration.value - (1 / 2 + 1 / 6 - 1 / 8)) < 4 * duration.mcse
