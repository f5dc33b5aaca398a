"""Running a study from Python."""

import contextlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxcens.files.writing import write_whole
from jaxcens.reports.progress import progress_bar
from jaxcens.reports.publish import report
from jaxcens.studies.run.options import Options
from jaxcens.studies.run.runner import run_study
from jaxcens.studies.spec.study import Study, read_study
from jaxcens.studies.store.folder import REPORT
from jaxcens.studies.store.results import Results


def leave_report(results: Results) -> None:
    if results.folder is not None:
        write_whole(results.folder / REPORT, report(results, "html"))


def run(
    study: str | os.PathLike[str] | Study,
    out: str | os.PathLike[str] | None = None,
    *,
    replications: int | None = None,
    workers: int | None = None,
    device: str | None = None,
    client: Any = None,
    overwrite: bool = False,
    keep_replications: bool = False,
    until_mcse: float | None = None,
    progress: bool | Callable[[int, int], None] | None = None,
    plain: bool = False,
) -> Results:
    """Run a study file or a `Study`. `.summary` has a row for each cell, target, method and measure.

    With `out`, the folder gets checkpoints, the tables and `report.html`, and work already there is
    reused. `client` is a Dask client. `until_mcse` ends a cell once each RMSE is known to that share
    of itself and each coverage to that much. `progress=True` shows a bar, in a terminal or a notebook.
    A function `progress(done, total)` is called as replications finish.

    A few replications of each cell are computed again without shortcuts, and `.manifest["checked"]` has the
    outcome. `plain` runs the whole study that way, as `jit(vmap)`. It is much slower.

    >>> import jaxcens as jc
    >>> lifetime = {"family": "exponential", "truth": {"rate": 1}}
    >>> study = jc.Study(replications=100, lifetime=lifetime, plans={"n": 5})
    >>> jc.run(study).summary.query("target == 'failures'").value.item()
    5.0
    """
    study = study if isinstance(study, Study) else read_study(study)
    study = study if replications is None else study.replace(replications=replications)
    with progress_bar() if progress is True else contextlib.nullcontext(progress) as advance:
        options = Options(
            out=None if out is None else Path(out),
            workers=workers,
            device=device,
            client=client,
            overwrite=overwrite,
            keep_replications=keep_replications,
            until_mcse=until_mcse,
            on_progress=advance or Options.on_progress,
            on_finish=leave_report,
            plain=plain,
        )
        return run_study(study, options)
