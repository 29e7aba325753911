"""The solver of sampled two-stage programs in matrix form. `backend` is its entry point."""
