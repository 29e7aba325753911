"""Risk constraints and chance constraints: solving under them, and the policy that keeps them.

Start at `solver`. It takes the `extensive` form or the `lagrangian` relaxation, and then
`policy_search` finds the policy. `following` scores a plan under a policy.
"""
