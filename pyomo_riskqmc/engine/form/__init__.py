"""The matrix form of a two-stage program, and that form on a sample of scenarios."""
