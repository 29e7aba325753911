"""Simulated coverage and size of every procedure.

    python benchmarks/calibration.py [--trials 400] [--keep FOLDER]

With --keep, a run that was stopped goes on where it was.
The exit code is 1 if a target is missed.
"""

import argparse
import math
import sys
from collections import defaultdict
from itertools import product
from pathlib import Path
from typing import Any

import loky
import numpy as np
from calibration_trials import CELLS, CONFIDENCE, LARGEST, Cell, run_of_trials, truths
from joblib import Memory
from known_problems import NAMES

from pyomo_riskqmc.inference.contrasts import NullHypothesis, by_intervals, by_replicates, by_z

LEAST_COVERAGE, LEVEL, RUN = 0.93, 0.05, 50
TEXT = Path(__file__).with_name("calibration_text.md")


def simulate(trials: int, keep: str | None) -> dict[Cell, list[dict[str, Any]]]:
    runs = [range(first, min(first + RUN, trials)) for first in range(0, trials, RUN)]
    seeds, cells = zip(*product(runs, CELLS), strict=True)
    found, work = defaultdict(list), Memory(keep, verbose=0).cache(run_of_trials)
    with loky.ProcessPoolExecutor() as pool:
        for cell, results in zip(cells, pool.map(work, cells, seeds), strict=True):
            found[cell] += results
    return found


def share(hits: Any) -> str:
    mean = float(np.mean(hits))
    return f"{mean:.3f} ± {math.sqrt(mean * (1 - mean) / len(hits)):.3f}"


def table(titles: list[str], rows: list[list[Any]]) -> str:
    lines = [titles, ["---"] * len(titles), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def slack(name: str) -> float:
    """The solver's tolerance, within which a bound counts as holding."""
    return 1e-7 * max(abs(truths(name)["optimal"]), 1)


def width(values: Any) -> str:
    return f"{float(f'{np.median(values):.2g}'):g}"


class Report:
    """The tables, and the cells that miss their targets."""

    def __init__(self, found: dict[Cell, list[dict[str, Any]]]) -> None:
        self._fixed = {cell: own for cell, own in found.items() if cell[2]}
        self._grown = {cell: own for cell, own in found.items() if not cell[2]}
        self.missed: list[str] = []

    def _table(self, columns: dict[str, str], entry: Any) -> str:
        rows = [
            [*cell, *(entry(cell, key) if key in trials[0] else "" for key in columns.values())]
            for cell, trials in self._fixed.items()
        ]
        return table(["Problem", "Sampler", "n", *columns], [row for row in rows if any(row[3:])])

    def _column(self, cell: Cell, key: str) -> list[Any]:
        return [trial[key] for trial in self._fixed[cell]]

    def _gap(self, cell: Cell, key: str) -> str:
        bounds, truth = np.array(self._column(cell, key)), truths(cell[0])
        covered = bounds >= truth[key.split()[1]] - truth["optimal"] - slack(cell[0])
        self.missed += [f"{key} on {cell}"] * int(
            key[:3] == "mrp" and covered.mean() < LEAST_COVERAGE
        )
        return f"{share(covered)} ({width(bounds)})"

    def _interval(self, cell: Cell, key: str) -> str:
        truth = truths(cell[0])["worse" if key.startswith("observed") else "optimal"]
        low, high = np.array(
            [one.bounds((1 - CONFIDENCE) / 2) for one in self._column(cell, key)]
        ).T
        covered = (low - slack(cell[0]) <= truth) & (truth <= high + slack(cell[0]))
        return f"{share(covered)} ({width(high - low)})"

    def _size(self, cell: Cell, key: str, hypothesis: str, method: str) -> str:
        """Each trial is tested against the next, which has the same truth."""
        own, null = self._column(cell, key), NullHypothesis.of(hypothesis, 2, 1.0)
        pairs = list(zip(own, own[1:] + own[:1], strict=True))
        if method == "replicated":
            tables = [np.column_stack([one.lowers for one in pair]) for pair in pairs]
            if any(np.ptp(costs[:, 0] - costs[:, 1]) < slack(cell[0]) for costs in tables):
                return "refused"
            results = [by_replicates(null, costs) for costs in tables]
        else:
            results = [
                by_z(null, p) if method == "z" else by_intervals(null, p, LEVEL) for p in pairs
            ]
        rejected = [statistic > 0 and p_value <= LEVEL for statistic, p_value in results]
        most = LEVEL + 2 * math.sqrt(LEVEL * (1 - LEVEL) / len(pairs))
        default = key in ("replications", "observed clt") and method != "replicated"
        self.missed += [f"{hypothesis} by {key} on {cell}"] * int(
            default and np.mean(rejected) > most
        )
        return share(rejected)

    def _sizes(self, columns: dict[str, tuple[str, str, str]]) -> str:
        rows = [
            [
                *cell,
                *(
                    self._size(cell, *own) if own[0] in trials[0] else ""
                    for own in columns.values()
                ),
            ]
            for cell, trials in self._fixed.items()
        ]
        return table(["Problem", "Sampler", "n", *columns], [row for row in rows if any(row[3:])])

    def _certify(self) -> str:
        rows = []
        for (name, sampler, _), trials in self._grown.items():
            met, bounds, gaps, rounds = np.array([list(trial.values()) for trial in trials]).T
            covered = bounds >= gaps - slack(name)
            self.missed += [f"certify on {name}, {sampler}"] * int(covered.mean() < LEAST_COVERAGE)
            entry = f"{share(covered)} ({width(bounds)})"
            rows.append([name, sampler, entry, f"{met.mean():.3f}", f"{rounds.mean():.1f}"])
        return table(["Problem", "Sampler", "`certify`", "Share met", "Mean rounds"], rows)

    def tables(self) -> dict[str, str]:
        """Each table by its name in the page's text."""
        replicated = {
            "MRP, optimal plan": "mrp optimal",
            "MRP, worse plan": "mrp worse",
            "Same sample, worse plan": "same_sample worse",
        }
        single = {
            f"{method.upper()}, {kind} plan": f"{method} {kind}"
            for kind, method in product(["optimal", "worse"], ["srp", "a2rp"])
        }
        programs = {
            "`intervals`, equal": ("replications", "equal", "intervals"),
            "`intervals`, first is best": ("replications", "first_is_best", "intervals"),
            "`hotelling`": ("replications", "equal", "replicated"),
            "`cone`": ("replications", "first_is_best", "replicated"),
            "`z`, equal": ("clt", "equal", "z"),
            "`rsa`, equal": ("rsa", "equal", "intervals"),
        }
        costs = {
            "`z`, equal": ("observed clt", "equal", "z"),
            "`z`, first is best": ("observed clt", "first_is_best", "z"),
            "`dkw`, equal": ("observed dkw", "equal", "intervals"),
            "`rsa`, equal": ("observed rsa", "equal", "intervals"),
        }
        gaps = {name: truths(name)["worse"] - truths(name)["optimal"] for name in NAMES}
        return {
            "truths": ", ".join(f"{gap:.4g} for {name}" for name, gap in gaps.items()),
            "replicated": self._table(replicated, self._gap),
            "single": self._table(single, self._gap),
            "certify": self._certify(),
            "values": self._table(
                {f"`{m}`": m for m in ("replications", "clt", "rsa")}, self._interval
            ),
            "risks": self._table(
                {f"`{m}`": f"observed {m}" for m in ("clt", "dkw", "rsa")}, self._interval
            ),
            "programs": self._sizes(programs),
            "costs": self._sizes(costs),
        }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=400)
    parser.add_argument("--keep", help="a folder for finished trials")
    options = parser.parse_args()
    report = Report(simulate(options.trials, options.keep))
    filled = report.tables() | {"trials": options.trials, "largest": LARGEST}
    print(TEXT.read_text("utf-8").format(**filled))
    print("\n".join(f"Missed: {cell}" for cell in report.missed) or "All targets are met.")
    return int(bool(report.missed))


if __name__ == "__main__":
    sys.exit(main())
