"""What better scenarios buy in a gap: LandS under mean-CVaR, with n = 1024.

    python benchmarks/gap_tightness.py

Each sampler picks a plan and bounds its gap, for each of several seeds. The exit code is 1 unless
the median of Monte Carlo's bound over Sobol's is at least 10.
"""

import statistics
import sys

from instances import RISK

import pyomo_riskqmc as rq

TARGET, SEEDS = 10, range(21)


def main() -> int:
    program, bounds = rq.load("lands"), {}
    for sampler in "mc", "lhs", "sobol":
        plans = [rq.solve(program, risk=RISK, n=1024, sampler=sampler, seed=seed) for seed in SEEDS]
        bounds[sampler] = [rq.gap(program, plan, seed=plan.seed).bound for plan in plans]
    print("| Sampler | Median bound | Median of Monte Carlo's over it |\n|---|---|---|")
    for sampler, own in bounds.items():
        ratio = statistics.median(mc / one for mc, one in zip(bounds["mc"], own, strict=True))
        print(f"| `{sampler}` | {statistics.median(own):.2g} | {ratio:.3g} |")
    return int(ratio < TARGET)


if __name__ == "__main__":
    sys.exit(main())
