"""The paragraph of a paper that says what a study ran."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from jaxcens.censoring.plan import DEFAULTS
from jaxcens.labels import flattened
from jaxcens.lifetimes.stress import with_default_units
from jaxcens.methods.catalogue import CRITERIA, FIT_TESTS, METHODS, TARGET_TESTS
from jaxcens.numerics.status import Status
from jaxcens.reports.study_rows import Results, is_of_the_test, label, levels_of, statistics_in
from jaxcens.reports.study_words import end_of_a_test, percent, replications_run, spell_fit
from jaxcens.requests.plans import GENERATOR
from jaxcens.stages.intermediates import Stage
from jaxcens.words import in_a_sentence

_BUILT_IN = (METHODS, TARGET_TESTS, FIT_TESTS, CRITERIA)
TITLES = {
    "mle": "maximum likelihood",
    "mps": "maximum product of spacings",
    "least-squares": "least squares",
    "rank-regression": "median rank regression",
    "umvu": "the minimum variance unbiased estimator",
    "median": "the conditional median",
    "bootstrap": "the bootstrap mean",
    "bias-corrected": "bootstrap bias correction",
    "squared": "Bayes under squared error loss",
    "absolute": "Bayes under absolute loss",
    "logarithmic": "Bayes under squared log loss",
    "linex": "Bayes under LINEX loss",
    "entropy": "Bayes under general entropy loss",
    "precautionary": "Bayes under precautionary loss",
    "balanced": "Bayes under balanced loss",
    "wald": "the normal approximation",
    "wald-log": "the normal approximation on a transformed scale",
    "profile": "the profile likelihood",
    "exact": "the exact pivot",
    "chi-square": "the chi-square bound",
    "percentile": "the percentile bootstrap",
    "bootstrap-t": "the bootstrap-t",
    "plug-in": "the fitted predictive distribution",
    "calibrated": "bootstrap calibration",
    "credible": "the posterior's equal tails",
    "hpd": "the highest posterior density",
}
_ENGINES = {
    "quadrature": "quadrature",
    "importance": "importance sampling, with NUTS where its check failed",
    "nuts": "the No-U-Turn sampler",
    "gibbs": "Metropolis-within-Gibbs sampling",
    "conjugate": "their closed form",
    "lindley": "Lindley's approximation",
    "tierney-kadane": "the Tierney-Kadane approximation",
}
_SCHEMES = {
    "first": "all at the first failure",
    "middle": "all at the middle failure",
    "last": "all at the last failure",
    "even": "spread evenly",
}
_LIBRARIES = {"jax": "JAX", "numpyro": "NumPyro", "numpy": "NumPy", "python": "Python"}
_MOST_VALUES = 8


def _word(method: str) -> str:
    return re.split(r"[(@]", method)[0]


def _methods(names: Iterable[str]) -> str:
    """Each under its full name, with the study's words for it in brackets."""
    alike: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        alike.setdefault(TITLES.get(_word(name), name), []).append(name)
    return in_a_sentence(
        title if own == [title] else f"{title} ({', '.join(own)})" for title, own in alike.items()
    )


def _values(texts: Iterable[str]) -> str:
    shown = [
        f"({text})" if ("," in text and text[-1] != ")") or "*" in text else text
        for text in dict.fromkeys(texts)
        if text
    ]
    if len(shown) > _MOST_VALUES:
        return f"one of {len(shown)} values, as tabulated"
    return " or ".join(shown) if len(shown) < 3 else f"{', '.join(shown[:-1])} or {shown[-1]}"


def _design(results: Results) -> Iterator[str]:
    cells, fixed = results.cells, results.manifest["fixed"]
    texts, where = cells.map(label), f" in each of {len(cells)} settings" if len(cells) > 1 else ""
    truths = {
        name.removeprefix("true_"): _values(own) for name, own in texts.items() if name.startswith("true_")
    }
    yield f"We simulated {replications_run(results)} life tests{where}."
    listed = "; ".join(f"{name} = {values}" for name, values in truths.items())
    yield f"The lifetime model was {with_default_units(fixed['family'])}, with {listed}."
    if any(re.search(r"[a-z]\(", values) for values in truths.values()):
        yield "A parameter that is given as a distribution was drawn anew for each test."
    sizes = _values(f"({n}, {m})" for n, m in zip(texts.n, texts.m, strict=True) if n and m)
    if "remove_at" not in cells:
        texts["removals"] = texts.removals.map(lambda x: f"{x} ({_SCHEMES[x]})" if x in _SCHEMES else x)
        texts = texts.drop(columns="removals") if sizes and texts.n.equals(texts.m) else texts
    settings = [f"(n, m) = {sizes}"] if sizes else []
    for name, own in texts.items():
        is_told = name.startswith("true_") or (sizes and name in ("n", "m"))
        if not is_told and set(own) - {"", label(DEFAULTS.get(name, ""))}:
            settings.append(f"{name} = {_values(own)}")
    yield f"The censoring plans had {'; '.join(settings)}."
    if GENERATOR not in cells:
        yield f"A test {end_of_a_test(cells).replace('ends', 'ended')}."
    if "fit" in fixed:
        yield f"We fitted {in_a_sentence(spell_fit(*each) for each in fixed['fit'])} to the same samples."
    elif fixed["known"]:
        yield f"We took {in_a_sentence(fixed['known'])} as known."


def _analysis(results: Results) -> Iterator[str]:
    summary, fixed = results.summary, results.manifest["fixed"]
    by_measure = dict(iter(summary[~is_of_the_test(summary)].groupby("measure")))
    if (rows := by_measure.get("bias")) is not None:
        yield f"We estimated {in_a_sentence(rows.target.unique())} by {_methods(rows.method)}."
    if (rows := by_measure.get("coverage")) is not None:
        levels = in_a_sentence(f"{100 * level:g}%" for level in levels_of(results))
        kind = f"one-sided {fixed['side']} bounds" if "side" in fixed else "intervals"
        yield f"The {levels} {kind} came from {_methods(rows.method)}."
    if (rows := by_measure.get("rejection_rate")) is not None:
        sizes = in_a_sentence(f"{1 - level:.4g}" for level in levels_of(results))
        tests = in_a_sentence(rows.method.unique())
        yield f"We counted the rejections of {tests} at significance level {sizes}."
    if (rows := by_measure.get("rate")) is not None:
        yield f"A model was selected by the lowest {' or '.join(map(str.upper, rows.method.unique()))}."
    if len(rows := statistics_in(summary)):
        yield f"We also recorded {in_a_sentence(rows.target.unique())}."


def _with_its_constants(prior: Any) -> str:
    """Papers write a gamma with its rate or with its scale, so the paragraph must say which."""
    return re.sub(
        r"^gamma\(([^,]+), *([^,]+)\)$", r"gamma(shape \1, rate \2)", str(prior).removeprefix("python:")
    )


def _priors(given: dict[str, Any]) -> str:
    def spelled(priors: dict[str, Any]) -> str:
        return in_a_sentence(
            f"{_with_its_constants(prior)} for {name}" for name, prior in flattened(priors).items()
        )

    are_sets = all(isinstance(each, dict) for each in given.values())
    return (
        "; ".join(f"{name}: {spelled(own)}" for name, own in given.items() if own)
        if are_sets
        else spelled(given)
    )


def _computation(results: Results) -> Iterator[str]:
    manifest, fixed = results.manifest, results.manifest["fixed"]
    words = set(map(_word, results.summary.method))
    needs = {x.stage for kinds in _BUILT_IN for word in words & kinds.keys() for x in kinds[word].needs}
    if priors := manifest["study"].get("priors"):
        yield f"The priors were {_priors(priors)}."
    for fit in manifest["study"]["measure"].get("fit") or ():
        if isinstance(fit, dict) and fit.get("priors"):
            yield f"The fit {fit.get('name') or fit['family']} had its own priors: {_priors(fit['priors'])}."
    if Stage.POSTERIOR in needs:
        beyond = _ENGINES[manifest.get("beyond_grids", "nuts")]
        automatic = (
            f"their closed form if there is one, quadrature for up to two parameters, and otherwise {beyond}"
        )
        counts = ", ".join(f"{name} = {fixed[name]:,}" for name in ("draws", "warmup") if fixed.get(name))
        unless = ", unless a method names another after @" if "@" in json.dumps(fixed["methods"]) else ""
        engine = _ENGINES.get(fixed["engine"], automatic)
        yield f"Posteriors came from {engine}{counts and f' ({counts})'}{unless}."
    if Stage.RESAMPLES in needs:
        yield f"Each parametric bootstrap repeated the plan {fixed['resamples']:,} times."


def _record(results: Results) -> Iterator[str]:
    manifest, statuses = results.manifest, results.statuses
    shares = 1 - statuses.ok / statuses[list(map(str, Status))].sum(axis=1)
    if shares.max() > 0:
        yield (
            "A test on which a method had no result was left out for that method, and not drawn again. "
            f"The largest share left out in any setting was {percent(shares.max())}."
        )
    versions = manifest["versions"]
    libraries = ", ".join(
        f"{title} {versions[name]}" for name, title in _LIBRARIES.items() if name in versions
    )
    earlier = sorted({each["jaxcens"] for each in manifest["earlier_versions"]} - {versions["jaxcens"]})
    yield (
        f"The study was run with jaxcens {versions['jaxcens']} ({libraries}), "
        f"in {manifest['fixed']['precision']} and with seed {manifest['fixed']['seed']}."
    )
    if earlier:
        yield f"It was begun with jaxcens {in_a_sentence(earlier)}."


def methods_paragraph(results: Results) -> str:
    return " ".join(
        sentence for part in (_design, _analysis, _computation, _record) for sentence in part(results)
    )
