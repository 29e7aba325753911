"""The matrix form of a two-stage program, and its solvers. Everything here minimises."""
