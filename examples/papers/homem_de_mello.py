"""The experiments of Homem-de-Mello, "On rates of convergence for stochastic optimization problems
under non-i.i.d. sampling".

APL1P and LandS are solved 25 times at each n = 2^5, ..., 2^14, with Monte Carlo, Latin hypercube
and scrambled Sobol samples, and with smoothed inverse CDFs.

    python examples/papers/homem_de_mello.py [--quick] [--figure FILE.png]
"""

import argparse
from pathlib import Path

from matplotlib import pyplot

import pyomo_riskqmc as rq

SAMPLERS = ["mc", "lhs", "sobol", "sobol(smoothing=0.005)", "sobol(smoothing=0.05)"]
OPTIMA = {"APL1P": 24642.320581, "LandS": 225.6294001}  # Over all outcomes.


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n\n")[0])
    parser.add_argument("--quick", action="store_true", help="small sizes and few replications")
    parser.add_argument(
        "--figure", type=Path, default="homem_de_mello.png", help="where the figure goes"
    )
    options = parser.parse_args()
    options.figure.parent.mkdir(parents=True, exist_ok=True)
    sizes = [2**power for power in range(5, 8 if options.quick else 15)]
    replications = 4 if options.quick else 25

    figure, axes = pyplot.subplots(2, 2, figsize=(11, 11), sharey="row", layout="constrained")
    for (name, optimum), row in zip(OPTIMA.items(), axes, strict=True):
        study = rq.convergence(
            rq.load(name),
            SAMPLERS,
            sizes=sizes,
            replications=replications,
            reference=optimum,
            seed=1,
        )
        print(f"{name}\n{study}\n")
        study.plot(row)
        for ax in row:
            ax.set_title(f"{name}: {ax.get_title()}")
    figure.savefig(options.figure, dpi=90)
    pyplot.close(figure)


if __name__ == "__main__":
    main()
