"""Risk measures: one description that the solvers and the estimators all read."""
