"""What a report reads of a study's results, and the names of its rows."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd

from jaxcens.errors import InputError, unknown
from jaxcens.summaries.catalogue import MAIN_MEASURES, MEASURES
from jaxcens.summaries.observations import OBSERVED, OF_THE_TEST
from jaxcens.words import plain, spell_number


class Results(Protocol):
    """What a report reads of a study's results."""

    @property
    def summary(self) -> pd.DataFrame: ...
    @property
    def statuses(self) -> pd.DataFrame: ...
    @property
    def cells(self) -> pd.DataFrame: ...
    @property
    def manifest(self) -> dict[str, Any]: ...
    @property
    def notes(self) -> list[str]: ...


def label(value: object) -> str:
    return value if isinstance(value, str) else "" if pd.isna(value) else spell_number(value)  # type: ignore[arg-type]


def swept(results: Results) -> pd.DataFrame:
    """The settings that differ between cells."""
    cells = results.cells
    return cells.loc[:, cells.nunique(dropna=False) > 1].rename(
        columns=lambda name: name.replace("true_", "true ", 1)
    )


def _spell_level(level: float, target: str) -> str:
    """A hypothesis test goes by its size."""
    return (
        "" if pd.isna(level) else f" at {100 * (1 - level):g}%" if target == "test" else f" {100 * level:g}%"
    )


def method_labels(rows: pd.DataFrame, spell: Callable[[str], str] = str) -> pd.Series:
    """A method with its fit, prior set and level. `spell` may give each of those names another form."""
    fitted = rows.fitted.map(lambda name: f"{spell(name)}: " if name else "") if "fitted" in rows else ""
    priors = rows.prior.map(lambda prior: f" [{spell(prior)}]" if prior else "")
    levels = list(map(_spell_level, rows.level, rows.target)) if "level" in rows else ""
    return fitted + rows.method.map(spell) + priors + levels


def levels_of(results: Results) -> list[float]:
    level = results.manifest["fixed"]["level"]
    return level if isinstance(level, list) else [level]


def ideal_values(results: Results, rows: pd.DataFrame) -> pd.Series:
    """What each row would be for a perfect method. It is NaN for a measure that has no such value."""
    level = rows.level if "level" in rows else pd.Series(levels_of(results)[0], rows.index)
    tail = (1 - level) / 2 if "side" not in results.manifest["fixed"] else np.nan
    ideals = {"bias": 0, "relative_bias": 0, "efficiency": 1, "coverage": level, "rejection_rate": 1 - level}
    ideals |= {"miss_below": tail, "miss_above": tail}
    return pd.Series(
        np.select([rows.measure == name for name in ideals], [*ideals.values()], np.nan), rows.index
    )


def is_of_the_test(summary: pd.DataFrame) -> pd.Series:
    return (summary.method == OBSERVED) & summary.target.isin([names.target for names in OF_THE_TEST])


def statistics_in(summary: pd.DataFrame) -> pd.DataFrame:
    return summary[(summary.method == OBSERVED) & ~is_of_the_test(summary)]


def main_rows(summary: pd.DataFrame) -> pd.DataFrame:
    """Those for a screen or a plot."""
    is_a_statistic = summary.index.isin(statistics_in(summary).index)
    return summary[summary.measure.isin(MAIN_MEASURES) | (is_a_statistic & (summary.measure == "mean"))]


def checked_measures(measures: Sequence[str]) -> list[str]:
    names = [plain(measure).replace("-", "_") for measure in measures]
    for name in set(names) - MEASURES.keys():
        raise unknown("measure", name, MEASURES)
    return names


def rows_of(results: Results, target: str, measure: str) -> pd.DataFrame:
    (measure,), summary = checked_measures([measure]), results.summary
    if target not in set(summary.target):
        raise unknown("target", target, dict.fromkeys(summary.target))
    rows = summary[(summary.target == target) & (summary.measure == measure)]
    if rows.empty:
        raise InputError(f"This study has no {measure} for {target}. Choose another measure.")
    return rows
