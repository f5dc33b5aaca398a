"""How much of their tails a cell's posteriors must look at.

Where the likelihood is bounded, an expectation that is finite under a proper prior is finite under the
posterior. That is decided here once, in place of in every replication.
"""

from typing import Any

import jax
import jax.numpy as jnp

from jaxcens.backend.interpreter.entry import interpret
from jaxcens.families.parameters import ends_of
from jaxcens.inference.joint_prior import JOINT
from jaxcens.inference.strategy import TailCheck
from jaxcens.stages.analysis import Analysis, Query
from jaxcens.stages.intermediates import PosteriorBy

# With fewer failures the tails are often too long for a quick grid, and most samples would be done twice.
FEWEST_FAILURES = 10


def _served(analysis: Analysis) -> list[Query]:
    """The results whose engine has a quick first pass."""
    first = analysis.models[0]
    return [
        query
        for query in analysis.queries
        for intermediate in query.method.intermediates
        if isinstance(intermediate, PosteriorBy) and query.target.model == first
        if intermediate.engine_in(analysis, first) in ("quadrature", "importance")
    ]


def _priors(analysis: Analysis, query: Query) -> dict[str, Any]:
    return {name: analysis.prior_set(query.prior)[name] for name in analysis.free}


@jax.jit
def _exist(analysis: Analysis, lifetime: Any) -> jax.Array:
    from jaxcens.inference.bayes.posterior import before_the_data

    queries = _served(analysis)
    sets = {query.prior: _priors(analysis, query) for query in queries}
    before = {label: before_the_data(analysis.models[0], lifetime, priors) for label, priors in sets.items()}
    return jnp.array([method.exists_under(before[prior], target) for target, method, prior, _ in queries])


def _assured(analysis: Analysis, lifetime: Any) -> tuple[str, ...]:
    """The prior sets under which every expectation is finite."""
    from jaxcens.inference.bayes.priors import is_improper

    queries = _served(analysis)
    proper = {x.prior for x in queries if not any(map(is_improper, _priors(analysis, x).values()))}
    # On a line a look at the ends costs next to nothing, and sets that all take it share one trace.
    if not proper or (len(analysis.free) == 1 and any(query.prior not in proper for query in queries)):
        return ()
    part = analysis.part(i for i, entry in enumerate(analysis.entries) if entry.prior in proper)
    exist = zip(_served(part), interpret(_exist, part, lifetime), strict=True)
    return tuple(sorted(proper - {query.prior for query, exists in exist if not exists}))


def with_quick_posteriors(analysis: Analysis, lifetime: Any) -> dict[str, Any]:
    """The changes to its strategy. `lifetime` has the known parameters, and typical values of the rest."""
    queries = _served(analysis)
    # A user's method or prior may have any form, and a lone multiplier's likelihood costs nothing.
    is_free_of_cost = analysis.free == (analysis.family.multiplier,)
    # An end of the support cuts the posterior off, and may make the likelihood unbounded.
    if (
        not queries
        or is_free_of_cost
        or ends_of(analysis.family)
        or any(query.method.own_code or JOINT in analysis.prior_set(query.prior) for query in queries)
    ):
        return {}
    from jaxcens.inference.bayes.priors import Empirical, support

    priors = [pair for query in queries for pair in _priors(analysis, query).items()]
    for name, prior in priors:
        domain = lifetime.domains[name]
        # A prior with bounds of its own gives the posterior edges, at which a quick grid is seldom sure.
        if isinstance(prior, Empirical) or support(prior, domain).ends != domain.ends:
            return {}
    assured = _assured(analysis, lifetime)
    if all(query.prior in assured for query in queries):
        return {"tail_check": TailCheck.NOWHERE}
    return {"tail_check": TailCheck.AT_THE_ENDS, "assured": assured}
