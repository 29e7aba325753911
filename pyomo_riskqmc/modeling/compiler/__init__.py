"""The compiler from a linear or convex quadratic Pyomo model to the engine's matrix form."""
