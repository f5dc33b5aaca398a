"""The `test` that a user's method is given, and a stand-in for it that finds out what the method reads."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcens.backend.arrays import PyTree, floating
from jaxcens.backend.random_keys import fold_in, seeded_key
from jaxcens.censoring.plans import AnyPlan
from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.censoring.samples import Sizes
from jaxcens.errors import InputError, unknown
from jaxcens.inference.results import Fit
from jaxcens.lifetimes.identity import example
from jaxcens.methods.mps import SPACINGS
from jaxcens.models.model import Experiment, Model
from jaxcens.numerics.random import OWN_METHOD_KEY
from jaxcens.stages.analysed import AnalysedTest
from jaxcens.stages.intermediates import MLE, POSTERIOR, Base, Intermediate, Maximum
from jaxcens.stages.method import Case

INTERMEDIATES: dict[str, Intermediate] = {"mle": MLE, "mps": Maximum(SPACINGS), "posterior": POSTERIOR}
_PARTS = ("sample", "plan", "known", "key", *INTERMEDIATES)
# Only a statistic is given this, and not as a part of the test.
TRUTH = "truth"


class Test:
    """Its attributes come from `supply(name)`."""

    def __init__(self, supply: Callable[[str], Any]) -> None:
        self._supply = supply

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in _PARTS:
            raise unknown("part of the test", name, _PARTS)
        return self._supply(name)


def _as_estimated(plan: CensoringPlan, test: AnalysedTest, mle_of: Callable[[Model], Fit]) -> AnyPlan:
    """The plan with any removal law as it was fitted, since a method must not see the truth."""
    experiment = Experiment(None, plan)  # type: ignore[arg-type]
    for model in test.analysis.models[1:]:
        experiment = model.placed_in(experiment, mle_of(model).model)
    return experiment.plan.as_given()


def parts_of(test: AnalysedTest, names: frozenset[str], plan: Any, sizes: Sizes) -> dict[str, Any]:
    """The named parts. The sample loses its padding, and `plan` holds plain numbers, as a user expects."""
    makers: dict[str, Callable[[], Any]] = {
        "sample": lambda: test.sample.resized(sizes).as_given(),
        "plan": lambda: plan and _as_estimated(plan, test, lambda model: test.about(model).read(MLE)),
        TRUTH: lambda: test.truth,
        "known": lambda: dict(test.known),
        "key": lambda: fold_in(test.key, jnp.uint32(OWN_METHOD_KEY)),
    }
    return {
        name: test.read(INTERMEDIATES[name]) if name in INTERMEDIATES else makers[name]()
        for name in sorted(names)
    }


class StandIn:
    """Supplies parts of the right shape that depend on one traced number, so a trace holds the user's code
    alone. `refusal` is set if the request cannot supply a part, which is not the method's fault."""

    def __init__(self, case: Case, base: Base | None) -> None:
        self._case, self._base = case, base
        self.read: set[str] = set()
        self.refusal: InputError | None = None

    def supply(self, anything: Array, name: str) -> Any:
        try:
            self._check(name)
        except InputError as error:
            self.refusal = error
            raise
        self.read.add(name)
        seed = anything + (*_PARTS, TRUTH).index(name)
        if name == "plan" and self._case.plan:
            return _as_estimated(self._case.plan, self._test(), lambda model: _like(self._fit(model), seed))
        if name == "key":
            return fold_in(seeded_key(0), seed.astype(jnp.uint32))
        return _like(self._shape(name), seed)

    def _check(self, name: str) -> None:
        if name in INTERMEDIATES:
            INTERMEDIATES[name].on(self._base).check(self._case)
        if name == "plan" and self._case.plan is None:
            raise InputError("These data imply no plan, so a method cannot read test.plan. Use test.sample.")

    @cached_property
    def sample(self) -> Any:
        """Of the right shape, and all ones."""
        case: Any = self._case
        like = case.sample or jax.eval_shape(
            lambda: case.plan.generate(seeded_key(0), example(case.true_family or case.analysis.family))
        )
        return jax.tree.map(lambda x: np.ones(x.shape), like)

    def _test(self) -> AnalysedTest:
        case, sample = self._case, self.sample
        known = {name: floating(1) for name in case.analysis.known}
        test = AnalysedTest(case.analysis, seeded_key(0), sample, None, known)
        return test.about(case.target.model, case.prior).on(self._base)

    def _fit(self, model: Model, intermediate: Any = MLE) -> Fit:
        free, code = model.free(self._case.analysis.known), jnp.int8(0)
        at = model.kind(**{name: domain.middling for name, domain in model.domains.items()})
        return Fit(
            at, jnp.eye(len(free)), code, floating(0), code, jnp.bool_(False), free, intermediate.criterion
        )

    def _shape(self, name: str) -> PyTree:
        if name == TRUTH:
            return example(self._case.true_family)
        test = self._test()
        if name not in INTERMEDIATES:
            return test.sample.as_given() if name == "sample" else getattr(test, name)
        intermediate = INTERMEDIATES[name].on(test.base)
        if isinstance(intermediate, Maximum):
            return self._fit(test.model, intermediate)
        return jax.eval_shape(lambda: test.read(intermediate))


def _rising(shape: tuple[int, ...]) -> Array:
    """Unlike equal numbers, these let a method's arithmetic be compared between the interpreter and JAX."""
    return jnp.sqrt(floating(jnp.arange(math.prod(shape)))).reshape(shape)


def _like(tree: PyTree, seed: Array) -> PyTree:
    leaves, structure = jax.tree.flatten(tree)
    filled = [_rising(jnp.shape(leaf)) + seed + index / len(leaves) for index, leaf in enumerate(leaves)]
    typed = [value.astype(jnp.result_type(leaf)) for value, leaf in zip(filled, leaves, strict=True)]
    return jax.tree.unflatten(structure, typed)
