"""The likelihood about its peak."""

from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcens.analyses.fit import FitResult
from jaxcens.backend.execution.routes import call
from jaxcens.censoring.samples import AnySample, as_arrays
from jaxcens.families.parameters import REAL
from jaxcens.inference.delta import delta_method
from jaxcens.inference.results import Fit
from jaxcens.inference.target_words import as_target
from jaxcens.models.catalogue import model_of
from jaxcens.numerics.newton import Outcome, maximise
from jaxcens.reports.axes import COLOURS, DATA_COLOUR, Axes, plain_log_labels, prepared
from jaxcens.reports.curves import evaluated
from jaxcens.stages.intermediates import Cost

_NODES, _MOST_STEPS = 61, 60
_SHARES = (0.99, 0.9, 0.5)
# The plot shows all that is within this much of the peak: a little more than the outermost contour holds.
_DEPTH = 5.5
# In standard errors. A side that cuts the region moves twice as far out, so many times at most.
_FIRST_REACH, _WIDENINGS = 4.0, 4
# No side goes further than this from the peak on a log or logit scale.
_FARTHEST = 25.0


class _Surface(NamedTuple):
    """Each shown parameter at the nodes, and the log-likelihood there less its peak.

    Where the other parameters found no peak, it is not `sure`, and may be higher.
    """

    values: list[Any]
    drop: Any
    sure: Any


def _centres_and_errors(fit: Fit) -> tuple[jax.Array, jax.Array]:
    """Of the free parameters, each on the whole real line."""
    pairs = [delta_method(fit, as_target(name, type(fit.model)).unconstrained) for name in fit.free]
    return jnp.stack([centre for centre, _ in pairs]), jnp.stack([error for _, error in pairs])


@jax.jit
def _surface(fit: Fit, sample: AnySample, centres: jax.Array, lines: jax.Array) -> _Surface:
    """`lines` has the nodes of each shown parameter. The others are profiled out."""
    domains, model = fit.model.domains, model_of(type(fit.model))
    grid, data = jnp.meshgrid(*lines, indexing="ij"), model.observe(as_arrays(sample))

    def values(point: Any) -> dict[str, jax.Array]:
        return {name: domains[name].constrain(u) for name, u in zip(fit.free, point, strict=False)}

    def height(rest: Any) -> jax.Array:
        return model.log_likelihood_at_each(fit.model.replace(**values([*grid, *rest])), data)

    rest = [centre + jnp.zeros_like(grid[0]) for centre in centres[2:]]
    if not rest:
        return _Surface(list(values(grid).values()), height([]) - fit.log_likelihood, jnp.bool_(True))
    ascent = maximise(height, rest, _MOST_STEPS)
    is_sure = ascent.outcome == Outcome.PEAK
    return _Surface(list(values(grid).values()), ascent.value - fit.log_likelihood, is_sure)


def _region(result: FitResult) -> tuple[_Surface, bool]:
    """The surface on a box that holds the region, and False. Failing that, near the peak, and True."""
    fit, shown = result.mle, result.mle.free[:2]
    centres, errors = evaluated(_centres_and_errors, fit)
    terms = _NODES ** len(shown) * len(result.sample.time) * (_MOST_STEPS if fit.free[2:] else 1)
    work = Cost.of_one_fit(1).over_a_grid(terms).interpreted

    def surface_on(reach: np.ndarray) -> tuple[_Surface, np.ndarray]:
        """And for each axis, the first and last nodes in the region."""
        lines = centres[: len(shown), None] + np.linspace(-reach[:, 0], reach[:, 1], _NODES, axis=1)
        with jax.enable_x64(True):
            surface = call(_surface, (fit, result.sample, centres, lines), work, "the likelihood's contours")
        inside = np.argwhere((surface.drop > -_DEPTH) | (surface.drop == np.nanmax(surface.drop)))
        return surface, np.stack([inside.min(axis=0), inside.max(axis=0)], axis=1)

    farthest = np.array([[np.inf if fit.model.domains[x].ends == REAL.ends else _FARTHEST] for x in shown])
    reach = first = np.minimum(_FIRST_REACH * errors[: len(shown), None] * np.ones(2), farthest / 3)
    for _ in range(_WIDENINGS + 1):
        ends = surface_on(reach)[1]
        if not (is_cut := ends == [0, _NODES - 1]).any():
            spare = np.maximum(np.abs(ends - [0, _NODES - 1]) - 2, 0) / (_NODES - 1)
            return surface_on(reach - spare * reach.sum(axis=1, keepdims=True))[0], False
        reach = np.minimum(reach * (1 + is_cut), farthest)
    return surface_on(first)[0], True


def contours(result: FitResult, ax: Axes | None = None) -> Axes:
    """Likelihood-ratio regions for the first two free parameters, with any others profiled out.

    With one free parameter it draws the log-likelihood itself.
    """
    # Every study loads this module for its page, and need not wait for this.
    from scipy.ndimage import binary_dilation

    fit, shown = result.mle, result.mle.free[:2]
    ax = prepared(ax, "Likelihood", shown[0], shown[1] if len(shown) > 1 else "log-likelihood below its peak")
    if not np.isfinite(np.asarray(fit.covariance)).all():
        return ax
    (values, drop, sure), is_open = _region(result)
    is_inside = drop > -_DEPTH
    if is_open or np.any(binary_dilation(is_inside) & ~(sure | is_inside)):
        ax.set_title("Likelihood (the region may run on)")
    for each, axis, set_scale in zip(
        values, (ax.xaxis, ax.yaxis), (ax.set_xscale, ax.set_yscale), strict=False
    ):
        if each.min() > 0 and each.max() > 10 * each.min():
            set_scale("log")
            axis.set_view_interval(each.min(), each.max(), ignore=True)
            plain_log_labels(axis)
    if len(shown) == 1:
        ax.plot(values[0], drop, color=COLOURS[0])
        cut = -(NormalDist().inv_cdf((1 + result.level) / 2) ** 2) / 2
        ax.axhline(cut, color=DATA_COLOUR, linewidth=0.8, linestyle=":")
        return ax
    levels = {float(np.log1p(-share)): f"{share:.0%}" for share in _SHARES}
    heights = np.ma.masked_where(~(sure | is_inside), np.nan_to_num(drop, nan=-1e3).clip(-1e3))
    lines = ax.contour(*values, heights, list(levels), colors=COLOURS[0], linestyles="solid", linewidths=1)
    ax.plot(*(getattr(fit.model, name) for name in shown), "+", color=COLOURS[1], markersize=10)
    ax.clabel(lines, fmt=levels, fontsize=8)
    return ax
