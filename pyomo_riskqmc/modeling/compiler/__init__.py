"""The compiler from a linear or convex quadratic Pyomo model to the engine's matrix form.

It walks each expression once. The coefficients become `Formulas` in the uncertain values, which are
evaluated for all scenarios at once. A row is first-stage if it is certain and holds first-stage
variables only. Squares in the plan alone are kept apart, and every other square is that of one
recourse variable, which is added if need be.
"""
