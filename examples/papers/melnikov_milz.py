"""The normal CVaR portfolio of Melnikov and Milz, "Randomized quasi-Monte Carlo methods for
risk-averse stochastic optimization": Monte Carlo, and Sobol points under two factors.

    python examples/papers/melnikov_milz.py [--quick]
"""

import argparse

import pyomo_riskqmc as rq
from pyomo_riskqmc.models import portfolio

ALPHA = 0.9
CASES = {
    "Monte Carlo": ("mc", "pca"),
    "Sobol, Cholesky": ("sobol", "cholesky"),
    "Sobol, PCA": ("sobol", "pca"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n\n")[0])
    parser.add_argument("--quick", action="store_true", help="small sizes and few replications")
    quick = parser.parse_args().quick
    sizes, exact = [64, 256] if quick else [256, 1024, 4096], portfolio.exact_value(ALPHA)

    print(f"The exact optimum is {exact:.6f}. RMSE of the sampled optimum:\n")
    print("| Sampler |", " | ".join(f"n = {n}" for n in sizes), "| Slope |")
    print("|---" * (len(sizes) + 2) + "|")
    for name, (sampler, factor) in CASES.items():
        study = rq.convergence(
            portfolio.program(factor),
            sampler,
            sizes=sizes,
            replications=4 if quick else 100,
            risk=rq.CVaR(ALPHA),
            reference=exact,
            seed=1,
        )
        slope = f"{study.rmse_slopes[sampler]:.2f} ± {study.rmse_slope_errors[sampler]:.2f}"
        print(f"| {name} |", " | ".join(f"{row.rmse:.2g}" for row in study.rows), f"| {slope} |")


if __name__ == "__main__":
    main()
