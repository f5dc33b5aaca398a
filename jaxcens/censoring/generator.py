"""A user's own censoring scheme: any function that makes a test's data from a key and a lifetime."""

import dataclasses
import json
from collections.abc import Callable, Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcens.backend.arrays import floating
from jaxcens.backend.blame import blamed
from jaxcens.backend.interpreter.entry import interpret
from jaxcens.backend.programs import program_digest
from jaxcens.backend.random_keys import fold_in, seeded_key
from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.censoring.sample import Sample
from jaxcens.censoring.samples import Samples, as_samples, checked_samples, terms_in
from jaxcens.errors import InputError, MistakeError
from jaxcens.families.family import Family
from jaxcens.lifetimes.identity import example
from jaxcens.lifetimes.model import is_model, structure_of
from jaxcens.numerics.random import GENERATOR_KEY

_TESTS_TRIED = 16
_BAD_SLOT = "a time that is negative or NaN, a failure at time inf, or a count that is negative or not finite"


def _is_valid(sample: Sample, origin: float) -> Array:
    time, failed, censored = sample[:3]
    has_a_time = (time >= origin) & (time > -jnp.inf) & ((time < jnp.inf) | (failed == 0))
    has_counts = (failed >= 0) & (censored >= 0) & jnp.isfinite(failed + censored)
    return jnp.all(has_counts & (has_a_time | (failed + censored == 0)))


def _checked(made: Any, lifetime: Family) -> Samples:
    if not isinstance(made, Sample | Samples):
        raise InputError(f"it must return a jc.Sample or jc.Samples, not {type(made).__name__}")
    samples, structure = jax.tree.map(floating, as_samples(made)), structure_of(type(lifetime))
    shapes = list(dict.fromkeys(x.shape for x in jax.tree.leaves(samples)))
    if len(shapes) > 1 or len(shapes[0]) != 1 or not shapes[0][0]:
        listed = " and ".join(map(str, shapes))
        raise InputError(f"time, failed and censored need one shape (slots,), and here they have {listed}")
    if not is_model(type(lifetime)) and (len(samples.labels) > 1 or samples.stress):
        raise InputError(
            "it returns several samples or a stress, and the truth is one plain family. "
            "Give the truth their labels, as in rate.x and rate.y"
        )
    return checked_samples(structure, samples)


def _in_order(samples: Samples, origin: float) -> Samples:
    """Each sample by time. Invalid data get the time inf, for which every result is `undefined`."""
    time, failed, censored = samples.columns.sample[:3]
    is_used = failed + censored > 0
    time = jnp.where(is_used, time, jnp.max(jnp.where(is_used, time, origin)))
    time = jnp.where(_is_valid(samples.columns.sample, origin), time, jnp.inf)
    columns = samples.with_sample(samples.columns.sample._replace(time=time)).columns
    sizes = [size for _, size in samples.arrangement.sizes]
    order = jnp.lexsort((failed == 0, lax.stop_gradient(time), np.repeat(np.arange(len(sizes)), sizes)))
    return Samples.tree_unflatten(samples.arrangement, [jax.tree.map(lambda x: x[order], columns)])


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Generator(CensoringPlan):
    """`function(key, lifetime, **settings)`. `given` has the settings as JSON, since they shape the code.

    `prepared_for` fills in the rest from a trace. `program` is its digest, so that compiled code is not used
    again once the function has changed.
    """

    function: Callable[..., Any]
    name: str
    given: str
    slots: int = 0
    terms: frozenset[str] = frozenset()
    labels: tuple[str, ...] = ()
    program: str | None = None

    @classmethod
    def of(cls, function: Callable[..., Any], name: str, settings: Mapping[str, Any]) -> Self:
        try:
            return cls(function, name, json.dumps(settings, default=lambda array: array.tolist()))
        except AttributeError:
            raise InputError(
                f"The settings of the generator {name} must be numbers, text or lists. "
                "Bind any other object to it with functools.partial."
            ) from None

    def _made(self, key: Array, lifetime: Family) -> Samples:
        with blamed("generator", self.function, self.name):
            made = self.function(fold_in(key, jnp.uint32(GENERATOR_KEY)), lifetime, **json.loads(self.given))
            return _checked(made, lifetime)

    def _numbered(self, lifetime: Family, number: Array) -> Samples:
        return self._made(fold_in(seeded_key(0), number.astype(jnp.uint32)), lifetime)

    def generate(self, key: Array, lifetime: Family) -> Samples:
        return _in_order(self._made(key, lifetime), lifetime._origin)

    def prepared_for(self, family: type[Family]) -> Self:
        like = jax.eval_shape(lambda *given: self._numbered(*given), example(family), 0.0)
        program = program_digest(self.name, self._numbered, example(family), 0.0)
        return dataclasses.replace(
            self, slots=len(like.time), terms=terms_in(like), labels=like.labels, program=program
        )

    def check_under(self, lifetime: Family) -> None:
        tried = jax.jit(
            jax.vmap(
                lambda life, n: _is_valid(self._numbered(life, n).columns.sample, life._origin), (None, 0)
            )
        )
        if not interpret(tried, lifetime, np.arange(_TESTS_TRIED)).all():
            raise MistakeError(f"The generator {self.name} gives {_BAD_SLOT}, under {lifetime}. Correct it.")

    def digests(self) -> dict[str, str | None]:
        return {f"the generator {self.describe()}": self.program}

    def settings(self) -> dict[str, Any]:
        return {"generator": self.name, **json.loads(self.given)}

    def describe(self) -> str:
        listed = ", ".join(f"{name} = {value}" for name, value in json.loads(self.given).items())
        return f"{self.name}({listed})"
