"""Doctests import every module, and one of them needs an optional package."""

from importlib.util import find_spec

collect_ignore = [] if find_spec("gurobipy") else ["pyomo_riskqmc/engine/lp/gurobi.py"]
