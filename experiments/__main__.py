"""Recompute the published numbers of four papers, and set ours beside them."""

import argparse
import collections
import csv
import importlib
import sys
import time
from pathlib import Path

import jaxcens as jc
from experiments.running import Run
from experiments.verdicts import COLUMNS, VERDICTS, comparison

PAPERS = ("burr_x", "burr_xii", "lomax", "exp_exponential")


def audit(name: str, out: Path, quick: bool) -> collections.Counter[str]:
    folder = out / name
    folder.mkdir(parents=True, exist_ok=True)
    findings = importlib.import_module(f"experiments.{name}.audit").findings(Run(folder, quick))
    rows = comparison(Path(__file__).parent / name / "published.csv", findings, quick)
    with (folder / "comparison.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([COLUMNS, *rows])
    return collections.Counter(row[COLUMNS.index("verdict")] for row in rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments", description=__doc__)
    parser.add_argument("name", nargs="?", choices=PAPERS, help="one paper; default: all four")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="default: results/audit, or results/audit-quick"
    )
    parser.add_argument("--quick", action="store_true", help="the examples, and one small cell of each study")
    options = parser.parse_args()
    options.out = options.out or Path("results", "audit" + "-quick" * options.quick)
    print(
        f"{'paper':16}" + "".join(f"{heading:>{len(heading) + 2}}" for heading in (*VERDICTS, "seconds")),
        flush=True,
    )
    for name in [options.name] if options.name else PAPERS:
        start = time.perf_counter()
        try:
            counts = audit(name, options.out, options.quick)
        except (jc.InputError, OSError) as error:
            parser.exit(2, f"Error: {error}\n")
        counts["seconds"] = round(time.perf_counter() - start)
        print(
            f"{name:16}" + "".join(f"{counts[key]:>{len(key) + 2}}" for key in (*VERDICTS, "seconds")),
            flush=True,
        )
    print(f"Each paper's comparison.csv is under {options.out}.", file=sys.stderr)


if __name__ == "__main__":
    main()
