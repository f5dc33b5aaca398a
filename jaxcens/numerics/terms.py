"""The values inside a formula, each remembering how it was made.

A paper prints F = exp(−x), and the likelihood needs log(1 − F). Taken step by step, that loses every
digit once F rounds to 1. A term that knows it is an exponential can give the same number as
log(−expm1(−x)). Each rule here is such an identity: it changes rounding, and never meaning.
Nothing is computed until it is read, and a sign that is known costs no test.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import erfc

from jaxcens.backend.arrays import floating
from jaxcens.numerics.logs import expm1, log1mexp, log1p

Later = Callable[[], Array]


def sign_of(number: float) -> int:
    return int(math.copysign(1, number))


def shared(*signs: int) -> int:
    """The sign of a sum."""
    return signs[0] if len(set(signs)) == 1 else 0


class Term:
    """An array. `sign` is 1 if it is never negative, −1 if never positive, and 0 if that is not known.
    `log_sign` says the same of its `log`."""

    # Its value, if it is a literal number.
    constant: float | None = None
    # Whether `log` keeps its relative precision as the value nears 1.
    exact_near_one = False
    never_zero = False
    log_sign = 0
    addends: tuple["Term", ...] = ()

    def __init__(self, value: Later, sign: int = 0) -> None:
        self._value, self.sign = value, sign

    @cached_property
    def value(self) -> Array:
        return self._value()

    @cached_property
    def log(self) -> Array:
        """log |value|."""
        return jnp.log(self.value if self.sign > 0 else jnp.abs(self.value))

    def if_negative(self, then: Later, otherwise: Array) -> Array:
        return otherwise if self.sign > 0 else jnp.where(self.value < 0, then(), otherwise)

    @property
    def signed_log(self) -> Array:
        """log(value), which is NaN for a negative value."""
        return self.if_negative(lambda: jnp.asarray(jnp.nan), self.log)

    def exactly_below(self, level: float) -> "Term | None":
        """level − value without a subtraction, if there is such a form."""
        return None

    def below(self, level: float) -> "Term":
        """level − value."""
        return negated(self) if level == 0 else self.exactly_below(level) or Gap(level, self)


class Gap(Term):
    """level − term, for a literal level other than zero."""

    def __init__(self, level: float, term: Term) -> None:
        super().__init__(lambda: level - term.value, shared(sign_of(level), -term.sign))
        self._level, self._term = level, term
        self.exact_near_one, self.never_zero = abs(level) == 1, self.sign != 0
        self.log_sign = int(self.never_zero and abs(level) >= 1)

    @cached_property
    def log(self) -> Array:
        excess = self._term.value / -self._level
        return math.log(abs(self._level)) + log1p(
            excess if self.sign else jnp.where(excess < -1, -2 - excess, excess)
        )

    def exactly_below(self, level: float) -> Term | None:
        if level == self._level:
            return self._term
        inner = self._term.exactly_below(self._level - level)
        return inner and negated(inner)


class Scaled(Term):
    """factor·term, for a literal factor other than zero."""

    def __init__(self, factor: float, term: Term, value: Later | None = None) -> None:
        super().__init__(value or (lambda: factor * term.value), sign_of(factor) * term.sign)
        self._factor, self._term, self.never_zero = factor, term, term.never_zero
        if abs(factor) == 1:
            self.exact_near_one, self.log_sign = term.exact_near_one, term.log_sign

    @cached_property
    def log(self) -> Array:
        return math.log(abs(self._factor)) + self._term.log

    def exactly_below(self, level: float) -> Term | None:
        inner = self._term.exactly_below(level / self._factor)
        return inner and Scaled(self._factor, inner)


def negated(term: Term) -> Term:
    return Scaled(-1.0, term)


class Logged(Term):
    """A term whose logarithm is known directly, such as an exponential, a power or a product."""

    def __init__(self, log: Later, value: Later, sign: int, log_sign: int, exact_near_one: bool) -> None:
        super().__init__(value, sign)
        self._log, self.log_sign, self.exact_near_one = log, log_sign, exact_near_one

    @cached_property
    def log(self) -> Array:
        return self._log()

    def exactly_below(self, level: float) -> Term | None:
        return Complement(self) if level == 1 and self.exact_near_one else None


def exponential(x: Term) -> Term:
    return Logged(lambda: x.value, lambda: jnp.exp(x.value), 1, x.sign, exact_near_one=True)


class Complement(Term):
    """1 − term, from the term's logarithm."""

    exact_near_one = True

    def __init__(self, term: Term) -> None:
        sign = -term.log_sign if term.sign > 0 else 0
        super().__init__(lambda: term.if_negative(lambda: 1 - term.value, -expm1(term.log)), sign)
        self._term, self.log_sign = term, -(sign > 0)

    @cached_property
    def log(self) -> Array:
        term = self._term
        if term.log_sign < 0:
            size = log1mexp(-term.log)
        else:
            size = log1mexp(jnp.abs(term.log)) + jnp.where(term.log > 0, term.log, 0)
        return term.if_negative(lambda: log1p(jnp.abs(term.value)), size)

    def exactly_below(self, level: float) -> Term | None:
        return self._term if level == 1 else None


class Probability(Logged):
    """One of two tails that add up to 1, both known by their logarithms."""

    def __init__(self, log: Later, log_rest: Later) -> None:
        super().__init__(log, lambda: jnp.exp(self.log), 1, -1, exact_near_one=True)
        self._log_rest = log_rest

    def exactly_below(self, level: float) -> Term | None:
        return Probability(self._log_rest, self._log) if level == 1 else None


class Quotient(Logged):
    """top/bottom. Where bottom = top + other, as in x/(1 + x), its complement is other/bottom."""

    def __init__(self, top: Term, bottom: Term) -> None:
        pairs = zip(bottom.addends, reversed(bottom.addends), strict=True)
        self._top, self._bottom, self.never_zero = top, bottom, top.never_zero
        self._other = next((other for addend, other in pairs if addend is top), None)
        is_share = self._other is not None and shared(top.sign, self._other.sign) != 0
        log_sign = -1 if is_share else shared(top.log_sign, -bottom.log_sign)
        # Logarithms of opposite signs would cancel.
        exact = self._other is not None or (log_sign != 0 and bottom.exact_near_one and top.exact_near_one)
        sign = top.sign * bottom.sign
        super().__init__(self._log_size, lambda: top.value / bottom.value, sign, log_sign, exact)

    def _log_size(self) -> Array:
        difference = self._top.log - self._bottom.log
        if self._other is None:
            return difference
        rest = self._other.value / self._bottom.value
        near_one = jnp.abs(rest) < 0.5
        return jnp.where(near_one, log1p(-jnp.where(near_one, rest, 0)), difference)

    def exactly_below(self, level: float) -> Term | None:
        if level == 1 and self._other is not None:
            return Quotient(self._other, self._bottom)
        return super().exactly_below(level)


class Power(Logged):
    """base^exponent as exp(exponent·log |base|), with the signs and limits that `**` gives.

    On a CPU, XLA calls the C library once for each `**`, and this form runs about five times faster.
    """

    def __init__(self, base: Term, exponent: Term) -> None:
        log_sign = base.log_sign * exponent.sign
        super().__init__(self._log_size, self._signed, int(base.sign > 0), log_sign, exact_near_one=True)
        self._base, self._exponent, self.never_zero = base, exponent, base.never_zero

    @cached_property
    def _log_base(self) -> Array:
        """Finite where the exponent is 0, since 0⁰ and inf⁰ are 1."""
        log = self._base.log
        if self._base.never_zero or self._exponent.never_zero:
            return log
        return jnp.where((self._exponent.value == 0) & jnp.isinf(log), 0, log)

    def _log_size(self) -> Array:
        base, exponent = self._base, self._exponent.value
        log = exponent * self._log_base
        return base.if_negative(lambda: jnp.where(exponent == jnp.round(exponent), log, jnp.nan), log)

    def _signed(self) -> Array:
        base, exponent = self._base, self._exponent.value
        if base.never_zero:
            size = jnp.exp(self.log)
        else:
            # At zero the logarithm has no slope, though x¹ has, and a failure at time zero needs it.
            zero = base.log == -jnp.inf
            limit = jnp.where(exponent == 1, base.value, jnp.where(exponent > 0, 0, jnp.inf))
            size = jnp.exp(exponent * jnp.where(zero, 0, self._log_base))
            size = jnp.where(zero & (exponent != 0), limit, size)
        return size * base.if_negative(lambda: jnp.power(-1.0, lax.stop_gradient(exponent)), floating(1))


class Erf(Term):
    def __init__(self, x: Term, value: Later) -> None:
        super().__init__(value, x.sign)
        self._x = x

    def exactly_below(self, level: float) -> Term | None:
        return Scaled(level, Erfc(Scaled(level, self._x))) if abs(level) == 1 else None


class Erfc(Term):
    def __init__(self, x: Term) -> None:
        super().__init__(lambda: erfc(x.value), 1)
        self._x = x

    def exactly_below(self, level: float) -> Term | None:
        return Erfc(negated(self._x)) if level == 2 else None


class Choice(Term):
    """A `jnp.where`."""

    def __init__(self, which: Term, cases: Sequence[Term]) -> None:
        sign = shared(*(case.sign for case in cases))
        super().__init__(lambda: lax.select_n(which.value, *(case.value for case in cases)), sign)
        self._which, self._cases = which, cases

    def exactly_below(self, level: float) -> Term | None:
        if not any(case.exactly_below(level) for case in self._cases):
            return None
        return Choice(self._which, [case.below(level) for case in self._cases])


class Spread(Term):
    """A term broadcast to a larger shape."""

    def __init__(self, term: Term, broadcast: Callable[[Array], Array]) -> None:
        super().__init__(lambda: broadcast(term.value), term.sign)
        self._term, self._broadcast, self.log_sign = term, broadcast, term.log_sign
        self.exact_near_one, self.never_zero = term.exact_near_one, term.never_zero

    @cached_property
    def log(self) -> Array:
        return self._broadcast(self._term.log)

    def exactly_below(self, level: float) -> Term | None:
        inner = self._term.exactly_below(level)
        return inner and Spread(inner, self._broadcast)
