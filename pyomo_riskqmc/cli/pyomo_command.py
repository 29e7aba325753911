"""Adds ``pyomo riskqmc``. Every ``pyomo`` command imports this module, so it stays light."""

import argparse
import sys

from pyomo.scripting.pyomo_parser import add_subparser

from .main import DESCRIPTION, add_commands, execute


def _run(options: argparse.Namespace, unparsed: list[str]) -> None:
    if unparsed:
        _PARSER.error(f"unrecognized arguments: {' '.join(unparsed)}")
    sys.exit(execute(options))


_PARSER = add_subparser("riskqmc", func=_run, help=DESCRIPTION, description=DESCRIPTION)
add_commands(_PARSER)
