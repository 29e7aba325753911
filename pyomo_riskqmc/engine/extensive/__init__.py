"""The extensive form (deterministic equivalent): all scenarios in one LP or MIP.

It is built straight from the matrices. The solver's plan is scored by optimising each scenario's
recourse, and that score is the upper bound. With continuous recourse and no limits, decomposition
goes on from that plan if the bounds do not meet, or if the solver calls the problem unbounded. It
also does if costs span more than seven powers of ten, where the solver's tolerances can make its
bound false.

Under the mean, quadratic costs make one Hessian, and otherwise a second-order cone for each
scenario.
"""
