"""How much of their tails a cell's posteriors must look at.

Where the likelihood is bounded, an expectation that is finite under a proper prior is finite under the
posterior. That is decided here once, in place of in every replication.
"""

from typing import Any

import jax
import jax.numpy as jnp

from jaxcens.backend.interpreter.entry import interpret
from jaxcens.families.parameters import thresholds_of
from jaxcens.inference.joint_prior import JOINT
from jaxcens.inference.strategy import Look
from jaxcens.stages.analysis import Analysis, Figure
from jaxcens.stages.pieces import Belief

# With fewer failures the tails are often too long for a quick grid, and most samples would be done twice.
FEWEST_FAILURES = 10


def _on_a_grid(analysis: Analysis) -> list[Figure]:
    first = analysis.models[0]
    return [
        figure
        for figure in analysis.figures
        for piece in figure.method.pieces
        if isinstance(piece, Belief) and figure.target.model == first
        if piece.engine_in(analysis, first) == "quadrature"
    ]


def _priors(analysis: Analysis, figure: Figure) -> dict[str, Any]:
    return {name: analysis.prior_set(figure.prior)[name] for name in analysis.free}


@jax.jit
def _all_exist(analysis: Analysis, lifetime: Any) -> jax.Array:
    from jaxcens.inference.bayes.posterior import before_the_data

    figures = _on_a_grid(analysis)
    sets = {figure.prior: _priors(analysis, figure) for figure in figures}
    before = {label: before_the_data(analysis.models[0], lifetime, priors) for label, priors in sets.items()}
    return jnp.array([method.exists_under(before[prior], target) for target, method, prior in figures]).all()


def needed_look(analysis: Analysis, lifetime: Any) -> Look:
    """`lifetime` holds the known parameters, and typical values of the others."""
    figures = _on_a_grid(analysis)
    # A user's method or prior may have any form, and a lone multiplier's likelihood costs nothing.
    is_free_of_cost = analysis.free == (analysis.family.multiplier,)
    # A threshold cuts the posterior off, and may make the likelihood unbounded.
    if (
        not figures
        or is_free_of_cost
        or thresholds_of(analysis.family)
        or any(figure.method.own_code or JOINT in analysis.prior_set(figure.prior) for figure in figures)
    ):
        return Look.EVERYWHERE
    from jaxcens.inference.bayes.priors import Empirical, is_improper, support

    priors = [pair for figure in figures for pair in _priors(analysis, figure).items()]
    for name, prior in priors:
        domain = lifetime.domains[name]
        # A prior with bounds of its own gives the posterior edges, at which a quick grid is seldom sure.
        if isinstance(prior, Empirical) or support(prior, domain).ends != domain.ends:
            return Look.EVERYWHERE
    if not any(is_improper(prior) for _, prior in priors) and interpret(_all_exist, analysis, lifetime):
        return Look.NOWHERE
    return Look.AT_THE_ENDS if len(analysis.free) == 1 else Look.EVERYWHERE
