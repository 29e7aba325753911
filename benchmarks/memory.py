"""The peak memory of solving LandS over all 10^6 scenarios. The exit code is 1 above 2 GB."""

import resource
import sys
import time

import pyomo_riskqmc as rq


def peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def main() -> int:
    program = rq.load("lands")
    baseline, began = peak_bytes(), time.process_time()
    solution = rq.solve(program, risk="0.5*mean + 0.5*cvar(0.9)", sampler="exact")
    print(
        f"LandS, {solution.n:,} scenarios: objective {solution.objective:.7f} in "
        f"{time.process_time() - began:.1f} s, at a peak of {peak_bytes() / 1e9:.2f} GB, which is "
        f"{peak_bytes() / baseline:.1f} times the memory of the loaded library."
    )
    return int(peak_bytes() > 2e9)


if __name__ == "__main__":
    sys.exit(main())
