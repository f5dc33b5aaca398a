"""The decorators that mark a user's function as a method."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

from jaxcens.backend.blame import function_name
from jaxcens.errors import InputError

DECORATORS = {"estimator": "estimator", "interval": "interval", "test": "p_value", "statistic": "statistic"}


@dataclasses.dataclass(frozen=True)
class OnBase:
    """`method @ "base"`, as METHOD@BASE is written in Python."""

    method: "Decorated"
    base: str


@dataclasses.dataclass(frozen=True, eq=False)
class Decorated:
    """A function that has been marked as a method. It can still be called.

    `name` is empty if the function has none, as a partial has not.
    """

    function: Callable[..., Any]
    role: str
    name: str

    @property
    def __wrapped__(self) -> Callable[..., Any]:
        return self.function

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.function(*arguments, **keywords)

    def __matmul__(self, base: str) -> OnBase:
        return OnBase(self, base)

    @property
    def misplaced(self) -> str:
        """What to say where it stands in the wrong list."""
        return f"{self.name} is marked with jc.{DECORATORS[self.role]}. List it among the {self.role}s."

    def __repr__(self) -> str:
        return f"<{self.role} {self.name}>"


def _decorated(role: str, function: Any, name: str | None) -> Any:
    if function is None:
        return functools.partial(_decorated, role, name=name)
    if not callable(function):
        raise InputError(
            f"jc.{DECORATORS[role]} marks a function, not {function!r}. Give a name as name='...'."
        )
    return Decorated(function, role, name or function_name(function, ""))


def estimator(function: Callable[..., Any] | None = None, *, name: str | None = None) -> Any:
    """Mark `function(test, target)`, which returns one number, as an estimator for `fit` and studies.

    `target(lifetime)` is the quantity to estimate. `test` has `.sample`, `.plan`, `.known`, `.key`,
    `.mle`, `.mps` and `.posterior`, each computed only if it is read. The result takes the status of
    the fits and the posterior that it reads, and is otherwise `undefined` where it is not finite.

    >>> import jaxcens as jc
    >>> @jc.estimator
    ... def shrunk(test, target):
    ...     return 0.5 * target(test.mle.lifetime) + 0.5
    >>> print(jc.fit([1.0, 3.0], "exponential", estimators=[shrunk]).summary.estimate[0].round(3))
    0.75
    """
    return _decorated("estimator", function, name)


def interval(function: Callable[..., Any] | None = None, *, name: str | None = None) -> Any:
    """Mark `function(test, target, level)`, which returns (lower, upper), as an interval.

    `test` and `target` are those of `estimator`. For a one-sided bound it is called with the level
    2·level − 1, and one end is kept.

    >>> import jaxcens as jc
    >>> @jc.interval
    ... def factor_two(test, target, level):
    ...     value = target(test.mle.lifetime)
    ...     return value / 2, value * 2
    >>> print(jc.fit([1.0, 3.0], "exponential", intervals=[factor_two]).summary.upper[1].round(3))
    1.0
    """
    return _decorated("interval", function, name)


def p_value(function: Callable[..., Any] | None = None, *, name: str | None = None) -> Any:
    """Mark `function(test)`, which returns one number from 0 to 1, as a hypothesis test.

    `test` is that of `estimator`. A study counts how often p ≤ 1 − level.

    >>> import jax.numpy as jnp, jaxcens as jc
    >>> @jc.p_value
    ... def too_early(test):
    ...     return 1 - jnp.exp(-2 * test.sample.time[0])
    >>> print(jc.fit([0.01, 3.0], "exponential", tests=[too_early]).summary.p_value[2].round(4))
    0.0198
    """
    return _decorated("test", function, name)


def statistic(function: Callable[..., Any] | None = None, *, name: str | None = None) -> Any:
    """Mark `function(test, truth)`, which returns one number, as a statistic of a study's replications.

    `test` is that of `estimator`, and `truth` is the true lifetime. The study gives the mean, the standard
    deviation and the median. The mean of a true or false is a probability.

    >>> import jaxcens as jc
    >>> @jc.statistic
    ... def true_mean(test, truth):
    ...     return 1 / truth.rate
    >>> lifetime = {"family": "exponential", "truth": {"rate": 4}}
    >>> study = jc.Study(replications=9, lifetime=lifetime, plans={"n": 5}, measure={"statistics": true_mean})
    >>> jc.run(study).summary.query("target == 'true_mean'").value.tolist()
    [0.25, 0.0, 0.25]
    """
    return _decorated("statistic", function, name)
