"""The decorators that mark a user's function as an estimator or an interval."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

from jaxcens.errors import InputError
from jaxcens.inference.user_code import function_name


@dataclasses.dataclass(frozen=True)
class OnBase:
    """`method @ "base"`, as METHOD@BASE is written in Python."""

    method: "Marked"
    base: str


@dataclasses.dataclass(frozen=True, eq=False)
class Marked:
    """A function that has been marked as an estimator or an interval. It can still be called.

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

    def __repr__(self) -> str:
        return f"<{self.role} {self.name}>"


def _marked(role: str, function: Any, name: str | None) -> Any:
    if function is None:
        return functools.partial(_marked, role, name=name)
    if not callable(function):
        raise InputError(f"jc.{role} marks a function, not {function!r}. Give a name as name='...'.")
    return Marked(function, role, name or function_name(function, ""))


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
    return _marked("estimator", function, name)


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
    return _marked("interval", function, name)
