"""The plan that a user names: a built-in one, or a generator."""

from collections.abc import Mapping
from typing import Any

from jaxcens.censoring.generator import Generator
from jaxcens.censoring.plans import plan_from
from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.requests.references import find_function

GENERATOR = "generator"


def find_plan(given: Mapping[str, Any]) -> CensoringPlan:
    """The plan with these settings. Beside a generator, all the others are its own."""
    if GENERATOR not in given:
        return plan_from(given)
    function, name = find_function(given[GENERATOR], GENERATOR, "def {}(key, life, n): ...")
    return Generator.of(function, name, {key: x for key, x in given.items() if key != GENERATOR})
