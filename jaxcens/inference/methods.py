"""The words for estimators and intervals, and what each one is computed from."""

from collections.abc import Callable

from jaxcens.words import Word

LOSSES = {
    "squared": (),
    "absolute": (),
    "logarithmic": (),
    "linex": ("a",),
    "entropy": ("b",),
    "precautionary": (),
}
ESTIMATORS = {"mle": (), "mps": (), "umvu": (), "bootstrap": (), **LOSSES}
INTERVALS = ("wald", "wald-log", "profile", "exact", "percentile", "bootstrap-t", "credible", "hpd")
ENGINES = ("auto", "quadrature", "nuts", "gibbs")
RESAMPLING = ("bootstrap", "percentile", "bootstrap-t")

# An estimator may also be a function loss(estimate, truth).
Method = str | Callable


def is_bayes(method: Method) -> bool:
    return callable(method) or method.partition("(")[0] in (*LOSSES, "credible", "hpd")


def method_name(method: Method) -> str:
    return method if isinstance(method, str) else getattr(method, "__name__", "loss")


def loss_word(loss: object) -> str | None:
    """The word for what `jc.linex` or `jc.entropy` returns."""
    rule, constant = getattr(loss, "rule", None), getattr(loss, "constant", None)
    return str(Word(rule, (float(constant),))) if isinstance(rule, str) and constant is not None else None
