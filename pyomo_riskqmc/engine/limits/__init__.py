"""Risk constraints and chance constraints: solving under them, and the policy that keeps them.

Start at `solver`. It takes the `extensive` form or the `lagrangian` relaxation, and then
`policy_search` finds the policy. `following` scores a plan under a policy.

A chance constraint's rows are taken out of the matrix form, and it becomes a constraint on the mean
of its failures. A `RiskConstraint` with a price and no bound is how `gap` asks any back end for a
Lagrangian bound.
"""
