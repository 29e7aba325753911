"""What the kernel costs a first call: compiling it after an installation, and then loading it.

python benchmarks/first_call.py
"""

import os
import statistics
import tempfile

from speed_cases import first_solve
from timing import isolated, warm

CASE = "day_ahead", 256  # Large enough to use the kernel.
REPEATS = 3


def main() -> None:
    compiling, loading = [], []
    for _ in range(REPEATS):
        with tempfile.TemporaryDirectory() as empty:
            os.environ["NUMBA_CACHE_DIR"] = empty
            compiling.append(isolated(first_solve, *CASE).seconds)
            loading.append(isolated(first_solve, *CASE).seconds)
    del os.environ["NUMBA_CACHE_DIR"]
    _, later = warm(first_solve(*CASE))
    print("| Call | Time |\n|---|---|")
    print(f"| The first after an installation | {statistics.median(compiling):.2f} s |")
    print(f"| The first in a new process | {statistics.median(loading):.2f} s |")
    print(f"| A later one | {later:.2f} s |")


if __name__ == "__main__":
    main()
