"""The sentences around a study's tables."""

from typing import Any

import pandas as pd

from jaxcens.censoring.plan import DEFAULTS, LESS_USUAL_SETTINGS, SETTINGS, Plan, describe, end_rule
from jaxcens.censoring.plans import OWN_SETTINGS
from jaxcens.lifetimes.stress import with_default_units
from jaxcens.numerics.status import Status
from jaxcens.reports.study_rows import Results, label, levels_of, method_labels
from jaxcens.reports.tables import MARK
from jaxcens.requests.plans import GENERATOR

LEGEND = "In brackets: the Monte Carlo standard error, in units of the last digit."
_LESS_USUAL = (*OWN_SETTINGS, *LESS_USUAL_SETTINGS, GENERATOR)
_CELLS_IN_A_FOOTNOTE = 12
_CAUSES = [str(status) for status in Status if status != Status.OK]


def title_of(results: Results) -> str:
    manifest = results.manifest
    title = (
        manifest["study"]["title"] or f"Monte Carlo study: {with_default_units(manifest['fixed']['family'])}"
    )
    return title if manifest["complete"] else f"{title} (partial)"


def partial_notice(results: Results) -> list[str]:
    shown, every = len(results.cells), len(results.manifest["cells"])
    notice = f"Partial results: the run has not finished, and {shown} of its {every} cells are shown."
    return [] if results.manifest["complete"] else [notice]


def end_of_a_test(cells: pd.DataFrame) -> str:
    """The rule of the built-in plans, in the names of their settings."""
    used = [
        "m",
        *(name for name, default in DEFAULTS.items() if (cells[name].fillna(default) != default).any()),
    ]
    end = end_rule({name: name for name in used})
    return f"{end}, or at the last of remove_at" if "remove_at" in cells else end


def _plan(cells: pd.DataFrame, shared: dict[str, Any]) -> str:
    if all(name in shared for name in SETTINGS) and cells.columns.intersection(_LESS_USUAL).empty:
        return describe(Plan(**cells[list(SETTINGS)].to_dict("records")[0]))
    settings = {name: x for name, x in shared.items() if label(x) and not name.startswith("true_")}
    if GENERATOR in cells:
        return "; ".join(f"{name} = {label(x)[:120]}" for name, x in settings.items()) or "as in each cell"
    common = [f"{name} = {label(x)[:120]}" for name, x in settings.items() if x != DEFAULTS.get(name)]
    return "; ".join([*common, end_of_a_test(cells)])


def replications_run(results: Results) -> str:
    counts = [count for count in results.manifest["replications_run"] if count]
    return " to ".join(f"{count:,}" for count in sorted({min(counts), max(counts)}))


def preamble(results: Results) -> list[str]:
    """What all the cells share."""
    cells, fixed, measures = results.cells, results.manifest["fixed"], set(results.summary.measure)
    shared = {name: values.iloc[0] for name, values in cells.items() if values.nunique(dropna=False) == 1}
    truths = [
        f"{name.removeprefix('true_')} = {label(value)}"
        for name, value in shared.items()
        if name.startswith("true_")
    ]
    known = f"; known: {', '.join(fixed['known'])}" if fixed["known"] and "fit" not in fixed else ""
    settings = [
        f"{replications_run(results)} replications a cell",
        f"seed {fixed['seed']}",
        fixed["precision"],
    ]
    if "coverage" in measures:
        intervals = f"{fixed['side']} bounds" if "side" in fixed else "intervals"
        settings.append(f"{' and '.join(f'{level:.4g}' for level in levels_of(results))} {intervals}")
    if "rejection_rate" in measures:
        settings.append(f"tests reject at {' and '.join(f'{1 - level:.4g}' for level in levels_of(results))}")
    baseline = f"Efficiency is the MSE of {fixed.get('baseline')} over the method's, where both exist."
    return [
        f"Lifetime: {', '.join([with_default_units(fixed['family']), *truths])}{known}.",
        *([f"Fitted: {'; '.join(spell_fit(*each) for each in fixed['fit'])}."] if "fit" in fixed else []),
        f"Plan: {_plan(cells, shared)}.",
        f"{'; '.join(settings)}.",
        *([baseline] if "baseline" in fixed else []),
        *_checked(results.manifest),
    ]


def spell_fit(name: str, fit: dict[str, Any]) -> str:
    known = [f"{x} = {label(fit['held'][x])}" if x in fit["held"] else f"{x} known" for x in fit["known"]]
    details = [
        *([] if fit["model"].partition(" (")[0] == name else [fit["model"].partition(" (")[0]]),
        *known,
    ]
    return f"{name} ({', '.join(details)})" if details else name


def _checked(manifest: dict[str, Any]) -> list[str]:
    """Folders of earlier versions, and unfinished ones, have no record of a check."""
    checked, parts = manifest.get("checked", {}), []
    if count := checked.get("replications"):
        difference = checked["largest_difference"]
        parts.append(f"{count:,} replications computed again, with a largest difference of {difference:.1g}")
    if plain := checked.get("plain_cells"):
        parts.append(f"{len(plain)} of {len(manifest['cells'])} cells run by the plain route")
    return [f"Checked: {'; '.join(parts)}."] if parts else []


def failures_note(statuses: pd.DataFrame) -> str:
    """Which replications had no result, by cell. Methods with the same counts are named together."""
    if not statuses[_CAUSES].to_numpy().any():
        return ""
    groups: dict[tuple[int, str], list[str]] = {}
    for method, (_, row) in zip(method_labels(statuses), statuses.iterrows(), strict=True):
        if counts := ", ".join(f"{row[cause]:,} {cause}" for cause in _CAUSES if row[cause]):
            groups.setdefault((row.cell, counts), []).append(method)
    several = method_labels(statuses).nunique() > 1
    named = {
        key: (f" ({', '.join(dict.fromkeys(methods))})" if several else "") for key, methods in groups.items()
    }
    parts = [f"cell {cell}{methods}: {counts}" for (cell, counts), methods in named.items()]
    rest = (
        f"; and {len(parts) - _CELLS_IN_A_FOOTNOTE} more in statuses.csv"
        if len(parts) > _CELLS_IN_A_FOOTNOTE
        else ""
    )
    return (
        f"{MARK} Replications without a result are left out: {'; '.join(parts[:_CELLS_IN_A_FOOTNOTE])}{rest}."
    )


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def brief_failures_note(statuses: pd.DataFrame, labels: pd.Series) -> str:
    """For a table that does not number its cells. `labels` has the method of each row."""
    shares = statuses[_CAUSES].sum(axis=1) / statuses[[str(Status.OK), *_CAUSES]].sum(axis=1)
    worst = shares.groupby(labels, sort=False).max()
    parts = [f"{percent(share)} for {method}" for method, share in worst.items() if share]
    return f"{MARK} Replications without a result are left out: at most {', '.join(parts)}." if parts else ""
