"""Fitted curves with their bands, as every plot of a fit draws them."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcens.analyses.fit import FitResult
from jaxcens.backend.interpreter.entry import interpret
from jaxcens.families.family import Family
from jaxcens.families.parameters import ends_of
from jaxcens.inference.delta import delta_method, normal_multiple
from jaxcens.lifetimes.model import as_model
from jaxcens.lifetimes.structure import Component
from jaxcens.numerics.status import Status
from jaxcens.reports.axes import Axes
from jaxcens.reports.groups import Group

_BAND = {"alpha": 0.15, "linewidth": 0}


def evaluated(function: Callable[..., Any], *arguments: Any) -> Any:
    with jax.enable_x64(True):
        return interpret(jax.jit(function), *arguments)


def has_fit(result: FitResult, components: Iterable[Component]) -> bool:
    names = {name for component in components for name in component.names}
    statuses = result.mle.statuses or dict.fromkeys(names, result.mle.status)
    return all(status == Status.OK for name, status in statuses.items() if name in names)


def draw_curve(
    ax: Axes,
    result: FitResult,
    components: list[Component],
    x: np.ndarray,
    smooth: Any,
    back: Any,
    style: Mapping[str, Any],
    is_alone: bool = False,
) -> None:
    """A function of these components' parameters, with a pointwise Wald band on the scale of `smooth`.

    The band is named in the legend if the curve `is_alone`.
    """

    def with_band(fit: Any) -> list[Array]:
        names = {name for component in components for name in component.names}
        centre, error = delta_method(fit.within(names) if fit.statuses else fit, smooth)
        half = normal_multiple(result.level) * error
        return [back(centre), back(centre - half), back(centre + half)]

    if has_fit(result, components):
        curve, low, high = evaluated(with_band, result.mle)
        ax.plot(x, curve, **style)
        if any(end.side < 0 for component in components for end in ends_of(component.family).values()):
            # Close to a threshold, its error makes the band take in everything.
            low = np.where(x < result.sample.time[result.sample.failed > 0].min(), np.nan, low)
        if np.isfinite(low + high).any():
            label = f"{result.level * 100:g}% band" if is_alone else None
            ax.fill_between(x, low, high, color=style["color"], label=label, **_BAND)


def log_mean_survival(life: Family, group: Group, t: np.ndarray) -> Array:
    """That of a group's units, each under its own stress, from the first entry."""
    steps, shares = group.histories()
    unit, start = as_model(life).unit(group.label, steps), group.first_entry
    before = unit.cumulative_hazard(jnp.full((1, 1), start)) if start else 0
    log_survival = before - unit.cumulative_hazard(jnp.asarray(t)[None])
    return log_survival[0] if len(shares) == 1 else jnp.log(shares @ jnp.exp(log_survival))


def survival_at(log_cumulative_hazard: Array) -> Array:
    """A survival's band is drawn on the scale of log H, where it is that of probability paper."""
    return jnp.exp(-jnp.exp(log_cumulative_hazard))
