"""The L-shaped method (Benders decomposition), with multiple cuts and a trust region.

`driver` runs a solve from start to finish, and `method` has the main loop.

The steps of a solve:

- `driver` improves the mean-value plan on subsamples that grow eightfold, or 64-fold for a tiny
  recourse.
- `master` proposes a plan within the box of `trust_region`. From 32 variables on, `proximal`
  replaces the box.
- `stored_cuts` and the dual pool reject that plan if known cuts take back a tenth of its predicted
  gain.
- A pass over the subproblems gives the upper bound, and each scenario's cut or a feasibility cut.
- `optimality_cuts` aggregates those in up to 32 groups, and from 16 variables on adds the second
  level of `groups`.

An integer first stage adds outer approximation (`integer_master`), and integer recourse has
`branch_and_cut`. A trust region that has grown far prompts a search for a ray (`unbounded`).
Round-off is met by rescaling the master, and at last by stopping (`stalling`).
"""
