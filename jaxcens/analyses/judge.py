"""What a plan is worth: the variance that its information gives, and what it costs."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxcens.backend.arrays import floating
from jaxcens.display import View, Viewed, grid_of
from jaxcens.errors import InputError
from jaxcens.families.family import Family
from jaxcens.inference.target_words import TargetLike
from jaxcens.inference.targets import Estimand
from jaxcens.models.catalogue import model_of
from jaxcens.requests.names import by_parameter
from jaxcens.requests.targets import find_target
from jaxcens.words import plain

# Any plan that breaks a cap ranks below every plan that keeps it, and nearer misses rank higher.
INFEASIBLE = 1e4
# Many schemes can be equally precise to five digits. Of those, the shortest wins.
_TIE_BREAK = 1e-5
_COSTS = ("unit", "failure", "time")
_NAMES = {"d": "D-optimal (det(covariance)^(1/k))", "a": "A-optimal (trace of the covariance)"}
_DECIMALS = {"vs_type_ii": 3, "vs_first": 3, "efficiency": 3}
_LEGENDS = {
    "efficiency": "efficiency: the first plan's variance over this one's.",
    "vs_first": "vs_type_ii and vs_first: the variance with all removals last, or first, over this plan's.",
}
_SINGULAR, _HUGE = 1e-14, 1e300

# The variance, duration and cost of a batch of plans.
Measures = dict[str, np.ndarray]


@dataclasses.dataclass(frozen=True, repr=False)
class Design(Viewed):
    """`summary` lists the best plans, and `plans` holds them. `tried` has the variance and duration
    of a spread of other plans, for plotting."""

    maker = "best_plans"

    summary: pd.DataFrame
    plans: list[Any]
    criterion: str
    method: str
    tried: pd.DataFrame

    def view(self) -> View:
        legend = " ".join(text for column, text in _LEGENDS.items() if column in self.summary)
        grid = grid_of(self.summary.to_dict("records"), _DECIMALS, footnote=legend)
        return View([f"Criterion: {self.criterion}. {self.method}"], [grid])


class Aims:
    """The prices and the caps."""

    def __init__(
        self, costs: Mapping[str, float] | None, max_duration: float | None, budget: float | None, top: int
    ) -> None:
        self.costs, self.top = by_parameter(costs or {}, _COSTS, "cost"), top
        self._caps = {"duration": max_duration, "cost": budget}
        for name, value in {"max_duration": max_duration, "budget": budget, "top": top}.items():
            if value is not None and not value > 0:
                raise InputError(f"{name} must be above 0, not {value:g}.")
        if any(not 0 <= cost < math.inf for cost in self.costs.values()):
            raise InputError("A cost must be a finite number, 0 or more.")
        if budget is not None and not self.has_costs:
            raise InputError("A budget needs costs. Give the cost of a unit, a failure or time.")

    @property
    def has_costs(self) -> bool:
        return any(self.costs.values())

    @property
    def weighs_the_cost(self) -> bool:
        """Whether variance × cost is minimised."""
        return self.has_costs and self._caps["cost"] is None

    @property
    def limits_the_time(self) -> bool:
        return bool(self._caps["duration"] or self.costs.get("time"))

    def overruns(self, seen: Mapping[str, Any]) -> list[Any]:
        """Each capped measure over its cap."""
        return [seen[name] / cap for name, cap in self._caps.items() if cap]

    def cost(self, units: Any, failures: Any, duration: Any) -> Any:
        unit, failure, time = (self.costs.get(name, 0.0) for name in _COSTS)
        return unit * units + failure * failures + (time * duration if time else np.zeros(np.shape(duration)))

    def score(self, seen: Measures) -> np.ndarray:
        """Lower is better."""
        excess = np.minimum(np.max([np.ones(len(seen["variance"])), *self.overruns(seen)], axis=0), _HUGE)
        worth = seen["variance"] * (seen["cost"] if self.weighs_the_cost else 1)
        brevity = _TIE_BREAK * np.log(np.clip(seen["duration"], 1 / _HUGE, _HUGE))
        return np.where(excess > 1, INFEASIBLE + np.log(excess), np.log(np.minimum(worth, _HUGE)) + brevity)

    def nothing_fits(self, shortest: float) -> InputError:
        return InputError(
            f"No plan keeps within the cap (the shortest lasts about {shortest:.4g}). "
            "Raise it, or allow other sizes."
        )


class Precision:
    """A criterion as a function of information matrices."""

    def __init__(self, lifetime: Family, free: tuple[str, ...], criterion: TargetLike) -> None:
        self.lifetime, self.free = lifetime, free
        self._kind = plain(criterion).removesuffix("-optimal") if isinstance(criterion, str) else ""
        if self._kind in _NAMES:
            self.name = _NAMES[self._kind]
            return
        target = find_target(criterion, [model_of(type(lifetime))])
        if not isinstance(target, Estimand):
            raise InputError(
                f"{target.name} is an outcome, and a criterion is an estimate's variance. Use a quantile."
            )
        gradients = jax.jacfwd(target)(jax.tree.map(floating, lifetime))
        self._gradient = np.array([getattr(gradients, name) for name in free])
        value = float(target(lifetime))
        if not (np.isfinite(value) and np.isfinite(self._gradient).all() and self._gradient.any()):
            raise InputError(
                f"{target.name} is infinite or known under this truth, so it has no variance. Choose another."
            )
        self.name = f"variance of {target.name}"

    def _of(self, covariance: Any) -> Any:
        xp = covariance.__array_namespace__()
        if self._kind == "d":
            return xp.exp(xp.linalg.slogdet(covariance)[1] / len(self.free))
        if self._kind == "a":
            return xp.trace(covariance, axis1=-2, axis2=-1)
        return covariance @ self._gradient @ self._gradient

    def log_variance(self, information: jax.Array) -> jax.Array:
        """For one matrix, which may be traced."""
        scale = jnp.sqrt(jnp.diagonal(information))
        outer = jnp.outer(scale, scale)
        return jnp.log(self._of(jnp.linalg.inv(information / outer) / outer))

    @np.errstate(all="ignore")
    def variance(self, information: np.ndarray) -> np.ndarray:
        """For matrices of shape (plans, k, k). It is inf where the parameters cannot be told apart."""
        scale = np.sqrt(np.diagonal(information, axis1=1, axis2=2))
        outer = scale[:, :, None] * scale[:, None, :]
        is_regular = np.linalg.det(information / outer) > _SINGULAR
        correlations = np.where(is_regular[:, None, None], information / outer, np.eye(len(self.free)))
        return np.where(is_regular, self._of(np.linalg.inv(correlations) / outer), np.inf)
