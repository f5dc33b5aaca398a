import contextlib

import numpy as np
import pytest
from hypothesis import given, strategies as st

import jaxcens as jc
from jaxcens.censoring.plan import settings
from jaxcens.censoring.schemes import parse_scheme, spell_scheme


@given(st.lists(st.integers(0, 4), min_size=1, max_size=40))
def test_a_scheme_survives_spelling(counts):
    assert parse_scheme(spell_scheme(counts)).tolist() == counts
    plan = jc.Plan(**settings(jc.Plan(removals=counts)))
    assert (plan.n, plan.m) == (sum(counts) + len(counts), len(counts))


@given(st.text("0123456789,*^() .-binomal", max_size=14))
def test_any_text_is_a_plan_or_an_input_error(text):
    with contextlib.suppress(jc.InputError):
        assert jc.Plan(removals=text).n >= 1


@given(st.integers(1, 60), st.integers(0, 60), st.sampled_from(["first", "last", "even"]))
def test_named_schemes_use_every_group(m, spare, name):
    counts = jc.Plan(m + spare, m, name).removals.counts
    assert counts.sum() == spare
    assert np.ptp(counts) <= 1 if name == "even" else counts[0 if name == "first" else -1] == spare


def test_the_papers_notation():
    assert parse_scheme("(3, 0^4, 2)").tolist() == parse_scheme("3 0^{4} 2").tolist() == [3, 0, 0, 0, 0, 2]


@pytest.mark.parametrize(
    ("given_settings", "named"),
    [
        ({"n": 5, "m": 6}, "m = 6"),
        ({"n": 9, "removals": "1, 1"}, "needs n = 4"),
        ({"m": 3, "removals": "1, 1"}, "2 entries"),
        ({"m": 3}, "needs n"),
        ({"n": 5.5}, "whole number"),
        ({"removals": [1, -1]}, "0 or more"),
        ({"n": 5, "removals": "binomal(0.4)"}, "Did you mean 'binomial"),
        ({"n": 5, "removals": "binomial(1.4)"}, "from 0 to 1"),
        ({"n": 5, "stop_at": 1, "run_until": 2}, "later than"),
        ({"n": 5, "min_failures": 6}, "exceeds"),
        ({"n": 5, "adapt_at": float("nan")}, "adapt_at"),
        ({"removals": "0*999999999"}, "past the limit"),
        ({"n": 10**12}, "past the limit"),
    ],
)
def test_an_impossible_plan_is_named(given_settings, named):
    with pytest.raises(jc.InputError, match=named):
        jc.Plan(**given_settings)
