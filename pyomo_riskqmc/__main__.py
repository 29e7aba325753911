"""``python -m pyomo_riskqmc`` is the ``riskqmc`` command."""

import sys

from .cli.main import main

if __name__ == "__main__":
    sys.exit(main())
