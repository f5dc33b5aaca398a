"""A prior on all the parameters together, from a user's function. It needs no NumPyro."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

import jax
from jax import Array

from jaxcens.backend.blame import at_each, blamed, function_name, one_number
from jaxcens.backend.programs import program_digest
from jaxcens.labels import for_each_label
from jaxcens.lifetimes.identity import example

# As a user writes it, and as it stands among the parameters' own priors, where no name can clash with it.
JOINT_WORD, JOINT = "joint", "(joint)"


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class JointPrior:
    """`function(lifetime)` is the log density of the natural parameters, up to a constant. It multiplies any
    priors that they have of their own. `program` is its digest, so that no stale code is used."""

    function: Callable[[Any], Array]
    name: str
    program: str | None = None

    def log_density(self, at: Any) -> Array:
        with blamed("joint prior", self.function, self.name):
            return at_each(lambda life: one_number(self.function(life)), at)

    def prepared_for(self, kind: Any) -> Self:
        jax.eval_shape(lambda at: self.log_density(at), example(kind))
        return dataclasses.replace(self, program=program_digest(self.name, self.log_density, example(kind)))


def with_joint(
    priors: Mapping[str, Any],
    kind: Any,
    free: Iterable[str],
    find: Callable[[Any], tuple[Any, str]] | None = None,
) -> dict[str, Any]:
    """With any joint prior under `JOINT`. A parameter with no prior of its own then has a flat one."""
    if JOINT_WORD not in priors or JOINT_WORD in kind.domains:
        return dict(priors)
    own = {name: prior for name, prior in priors.items() if name != JOINT_WORD}
    function = priors[JOINT_WORD]
    function, name = find(function) if find else (function, function_name(function, JOINT_WORD))
    named = {name.lower() for name in for_each_label(own, free)}
    flat = {name: "flat" for name in free if name.lower() not in named}
    return own | flat | {JOINT: JointPrior(function, name).prepared_for(kind)}
