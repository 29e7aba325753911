"""Every numerical tolerance: how far apart two numbers may be and still count as equal.

Constants that only tune speed or memory stand beside the code that they tune.
"""

# Stopping a solve. Gaps are relative to max(1, |objective|).
DEFAULT_GAP = 1e-6  # Ten times the feasibility tolerance of LP solvers, so that it can be reached.
ROUGH_GAP = 1e-3  # For solves that only supply a starting plan or cuts.
VERTEX_GAP = 1e-10  # So fine that cutting planes meet it only at the optimal vertex.
CROSSED_BOUNDS = 1e-9  # A lower bound further above the upper one is false, at any tolerance.
RAY_SLOPE = 1e-9  # Relative. The least rate of descent that shows a problem to be unbounded.
RAY_ENTRY = 1e-6  # Relative. A variable that moves less is not named as part of a ray.

# First-stage plans.
PLAN_FEASIBILITY = 1e-6  # Relative. Plans come from other solvers and from rounded reports.
PLAN_INTEGRALITY = 1e-5  # The default of the loosest common MIP solvers.
GIVEN_PLAN_ROUND_OFF = 2e-7  # Relative. So much may make a user's plan look infeasible.
COMPUTED_PLAN_ROUND_OFF = 1e-10  # The same for a plan from the master problem.
RISK_CONSTRAINT_ROUND_OFF = 1e-12  # Relative. Allowed while cuts can still tighten a constraint.
GROUP_PROBABILITY = 1e-9  # Relative. Round-off in summed weights must not move a group's end.

# Plans in a convergence study.
SAME_PLAN = 1e-3  # Of each variable's best value. A plan that is no further off in any is right.
PLAN_NOISE = 1e-6  # Of the best plan's largest value. It stands in where a best value is near 0.

# Limits on recourse, and chance constraints. These are relative.
TIE_BREAKER = 1e-6  # Of the smallest cost. A solver sees such a price, but the optimum hardly does.
# A policy may exceed a limit by these shares of the limited values' spread and of their size.
RULE_SLACK = (1e-7, 1e-10)
SAME_THRESHOLD = 1e-7  # Closer outcomes give a spectrum's penalty one kink.
CHANCE_ROUND_OFF = 1e-10  # Of a row's terms. A row without recourse may be missed by this.
CHANCE_ZERO = 1e-2  # Absolute. A smaller variable has the round-off of one this large.
SMALLEST_CHANCE_LEVEL = 1e-3  # Absolute. Below it, the solver's tolerance would hide failures.
BIG_M_MARGIN = 1e-9  # A bound that an LP has proved is lowered by this, for its round-off.

# LP and MIP solvers. Their tolerances are absolute.
SOLVER_FEASIBILITY = 1e-7  # The default of HiGHS. Other solvers have much the same.
SOLVER_VIOLATION = 2 * SOLVER_FEASIBILITY  # A row that is violated by less may be the solver's.
STRICT_FEASIBILITY = 1e-9  # For the master, whose cuts must bind more finely than `DEFAULT_GAP`.
DUAL_FEASIBILITY = 1e-9  # HiGHS's default would take the cost of an unlikely scenario for 0.
SOLVER_ZERO = 1e-9  # A smaller value or multiplier from a solver is round-off.
MATRIX_ZERO = 1e-12  # HiGHS drops smaller entries. This is the least that it allows.
COST_ZERO = 1e-14  # Relative. Beside the largest cost, a smaller one is lost to round-off.
SLOPE_ZERO = 1e-13  # Relative. The same for the slopes of cuts, which are sums of costs.
EQUAL_BOUNDS = 1e-6  # Between closer bounds, only the dual tells at which one a variable sits.
RECOURSE_MIP_GAP = 1e-6  # Relative. A scenario's MIP that ends with a wider gap is unsolved.
BUNCHING_ROUND_OFF = 5e-16  # Relative. A few units in the last place of a basic solution.

# The simplex kernel, on an equilibrated problem.
KERNEL_FEASIBILITY = 1e-9  # Primal and dual. Scaling back may loosen it to `SOLVER_FEASIBILITY`.
KERNEL_ROUND_OFF = 1e-14  # Relative to the terms of a sum.
KERNEL_ZERO = 1e-14  # Smaller entries are dropped from sparse vectors.
SMALLEST_PIVOT = 1e-7  # Dividing by less would lose half of the digits.
PIVOT_AGREEMENT = 1e-6  # Relative. If row and column disagree by more, the inverse has decayed.

# Quadratic programs. These are relative.
CONIC_AIM = 1e-11  # What Clarabel is asked for. A plan is right only to the square root of this.
CONIC_ERROR = 1e-9  # A duality gap that needs no second attempt.
CONIC_LARGEST_ERROR = 1e-7  # A subproblem with a larger one is unsolved.
# Absolute. Each attempt widens the rows by one of these, since a plan on the edge of feasibility
# leaves the recourse no interior.
CONIC_ROOMS = (0.0, 0.0, 1e-9, 1e-8, SOLVER_VIOLATION)
CONIC_ROUND_OFF = 1e-10  # Of a row's terms. It may be missed by this, and `SOLVER_FEASIBILITY`.

# Projection on a polyhedron whose rows have length 1.
PROJECTION_ROUND_OFF = 1e-14  # Relative. It keeps a polyhedron without interior from being empty.
PROJECTION_FEASIBILITY = 1e-8  # Relative. A projection that misses a row by more is refused.
PROJECTION_LARGEST_ROUND_OFF = 1e3  # Times PROJECTION_ROUND_OFF. Allowed besides, for rows near 0.
PROJECTION_DEPENDENT_ROW = 1e-10  # A row that the equations shorten to this is implied by them.
PROJECTION_RESIDUAL = 1e-13  # A smaller least-squares residual means that no point is feasible.

# The dual vertices of smoothed recourse.
SINGULAR_BASIS = 1e-12  # The determinant, with columns of length 1.
REDUCED_COST_ZERO = 1e-9  # Relative to the terms of the reduced cost.
MULTIPLIER_ZERO = 1e-13  # Relative to the largest multiplier.
VERTEX_COST = 1e-6  # Relative. The best vertex must give the LP's own cost to within this.

# Reading a model. These are relative to the size of the terms.
COMPILER_CHECK = 1e-8  # Pyomo adds the terms in another order, and they may partly cancel.
SAME_OBJECTIVE = 1e-9  # Two sums of the same terms differ by round-off alone.
BAKED_NUMBER = 1e-9  # Relative. Round-off between Pyomo's estimate of a big M and our own.
SAME_BUILT_NUMBER = 1e-9  # Two builds of one number may do their arithmetic in different orders.
STATED_PROBABILITIES = 1e-5  # How far a creator's may add up from 1. mpi-sppy allows as much.
CONSTANT_ROW = 1e-9  # So much round-off may make a row without variables look violated.
ZERO_EIGENVALUE = 1e-15  # Times the order and the largest one: the round-off in an eigenvalue.
NEGATIVE_EIGENVALUE = 100  # Times that round-off. A convex form's own data are rounded too.

# The Pyomo back end.
RANKING_GAP = 1e-2  # Ranking the coordinates needs only a rough plan.
SCORING_GAP = 1e-7  # A tenth of the default gap, so that a score's error is small beside it.
NEGLIGIBLE_WEIGHT = 1e-3  # Of its probability. A solver may neglect a scenario that weighs less.
LEAST_WIDENING = 1e-8  # Constraints that round-off broke are widened by at least twice this.
EXTERNAL_INTEGRALITY = 1e-4  # A solver that leaves a larger fraction has ignored integrality.
EXTERNAL_DISAGREEMENT = 1e-6  # Of the terms' sizes. Some solvers write only 8 digits of a value.
EXTERNAL_FEASIBILITY = 1e-6  # Ten times what solvers allow themselves.
NEGLIGIBLE_COEFFICIENT = 1e-9  # Most solvers drop smaller ones. GLPK keeps them, and may then err.
TANGENT_FEASIBILITY = 1e-6  # Relative. A point that breaks a quadratic row by more is no answer.

# Ipopt, whose optimum must be good to well within the default gap.
IPOPT_OPTIMALITY = 1e-9  # A tenth of its default.
IPOPT_ACCEPTABLE = 1e-8  # By default it stops at an error of 1e-6 if progress is slow.
IPOPT_FEASIBILITY = 1e-7  # As for LP solvers.
IPOPT_BOUND_RELAXATION = 1e-10  # By default it moves every bound by 1e-8.

# How far the calls solve a sample. Gaps are relative to max(1, |objective|).
FINEST_GAP = 1e-10  # Floating point cannot deliver less.
REPLICATION_MIP_GAP = 8e-3  # Of |objective|. A hard MIP reaches it long before it closes.
REPLICATION_GAP = 1e-7  # What is left open widens a confidence bound, so it is below the default.
INFORMATION_GAP = 1e-8  # EVPI and VSS are differences of optima, and may be far smaller than those.
COMPARED_OPTIMA_GAP = 1e-9  # Tests on sampled optima must not take the solver's slack for noise.
STALLED_STUDY_GAP = 1e-7  # A study accepts a solve that round-off stopped this near its optimum.
CERTIFY_GAPS = (1e-9, 1e-3)  # The finest and the loosest, whatever the target asks for.
COST_OF_LIMITS_GAP = 1e-5  # It is an estimate, and is shown with three digits.
CHECK_PILOT_GAP = 1e-4  # `Program.check` reports only differences that matter in practice.

# Counting the scenarios in a tail. 1 - 0.9 is a little below 0.1, and 100 times that below 10.
TAIL_COUNT_ROUND_OFF = 1e-9
TAIL_SIZE_ROUND_OFF = 1e-6  # The same for the size that a count needs, which is a larger number.
NEGLIGIBLE_TAIL = 1e-12  # A tail's probability, or a weight in it, that stands for 0.
QUANTILE_ROUND_OFF = 1e-10  # Summed weights this far below a level have reached it.

# Statistics. These are relative to the size of the costs, unless they say otherwise.
SAME_COST = 1e-9  # Costs from different solves that are this close differ by round-off only.
SUM_ROUND_OFF = 1e-12  # The error of plain arithmetic on costs, where no solver is involved.
CONSTANT_CONTRAST = 1e-8  # A spread of differences of optima that the solver alone explains.
SINGULAR_CORRELATION = 1e-10  # Absolute. A smaller eigenvalue cannot be inverted.
NEARLY_AGREEING = 0.25  # Of one scenario's effect. Such samples hold each rare outcome as often.
AGREEING_REPLICATES = 1e-3  # Of one scenario's effect. No scenario differs between such samples.
RSA_CONSTANT_SLACK = 1.000001  # A factor, since the user's constants are rounded.
MIXTURE_ROUND_OFF = 1e-9  # A payoff difference, or a member's share, that stands for 0.

# Scoring a plan out of sample, and the frontier.
LIMIT_SPREAD_SHARE = 1e-6  # A limit may be passed by this share of the outcomes' spread.
REPLAYED_OBJECTIVE = 1e-4  # Relative. Solving the recourse again may move an outcome by this.
FRONTIER_ROUND_OFF = 1e-9  # Absolute. Weights, or plans, that are this close are the same.

# Probabilities.
WEIGHT_SUM = 1e-6  # Probabilities that were rounded to seven digits or so still add up to 1.
WEIGHT_SUM_ROUND_OFF = 1e-14  # Those this close are left as they are, to the last digit.
SAME_PROBABILITY = 1e-12  # Round-off in a sum of many probabilities.
SAME_TAIL_MASS = 1e-13  # The same for a tail, which is summed from its small end.
UNIFORM_WEIGHTS = 1e-15  # Weights this close are all 1/n, but for their last digit.
NEGLIGIBLE_RISK_WEIGHT = 1e-14  # A worst-case weight this small is round-off.
TINY_DIVISOR = 1e-300  # Stands in for a divisor of 0.

# Linear forms of risk measures. Errors are shares of the range of the costs.
EXACT_CHORDS = 1e-9  # A smaller error of a spectrum's chords is round-off, and is reported as 0.
EXACT_TANGENTS = 2e-8  # Likewise for a regret's tangents. It is above REGRET_TABLE_ERROR.
ZERO_REGRET_SLOPE = 1e-30  # A flatter tangent is horizontal.
SAME_REGRET_SLOPE = 1e-11  # Relative. The crossing of two such lines is mostly round-off.
NEW_REGRET_SLOPE = 1e-10  # Relative. Above SAME_REGRET_SLOPE, so that a new tangent is kept.
ZERO_EXCESS_FACTOR = 1e-12  # A piece steeper than 1 over this is written as vertical.

# A user's regret or spectrum, as a table.
REGRET_TABLE_ERROR = 4e-9  # Relative. It gives the eight digits that the manual states.
REGRET_ROUND_OFF = 1e-12  # Relative. Arguments or values this close are not told apart.
REGRET_NOISE = 1e-7  # The most round-off that a formula such as exp(t) - 1 is forgiven.
TABULATED_SHAPE = 1e-6  # Relative. A function is refused if it breaks its shape by more.
SPECTRUM_NOISE = 1e-9  # A spectrum near 0 may fall by so much besides.
SPECTRUM_TABLE_ERROR = 5e-14  # The error in the integral that each interval may add.
SPECTRUM_POLE_ERROR = 1e-7  # Relative. Near p = 1 the bound above would take endless points.
SPECTRUM_INTEGRAL = 1e-4  # An integral this near to 1 is rescaled, and any other is refused.
BOUNDED_SPECTRUM_GROWTH = 1.001  # A spectrum that grows by less at its very end has levelled off.
QUADRANGLE_BISECTION = 1e-14  # The error left in the risk, as a share of the costs' spread.
QUADRANGLE_ROUND_UP = 1e-15  # Relative. Covers the round-off in cost - threshold.

# Laws and samplers.
CUBE_EDGE = 2.0**-53  # The distance from 1 to the float below it.
NARROWEST_RAMP = 1e-15  # A narrower ramp is lost in the round-off of the points.
LEAST_SMOOTHING = 1e-9  # Well above that, so that the ramps' shapes keep their digits.
SMOOTHED_TAIL = 1e-14  # An infinite discrete law is cut off at this probability to be smoothed.
INTERPOLATED_LEVEL = 1e-12  # The error in probability that an interpolated inverse CDF aims for.
INTEGRATED_CDF = 1e-7  # It must agree so well with a CDF, which scipy may integrate to 1.5e-8.
LOOKS_LIKE_PROBABILITIES = 1e-9  # Values that add up to 1 so exactly do not do so by accident.
GAUSS_GRID_FIT = 1e-12  # Round-off in logarithms must not refuse a grid of exactly n points.
SAME_LATTICE_ERROR = 1e-12  # Relative. The FFT's round-off must not decide between equals.
ZERO_DEVIATION = 1e-30  # Stands in for a standard deviation of 0, in a column scaled to size 1.
EFFECTIVE_ROWS = 1e-9  # Round-off in 1 / sum(weights^2), which is n for n equal weights.
FIT_BRACKET = 1e-9  # Relative. Keeps the bracket of a root open when a fitted curve is flat.
FIT_STRETCH = 1e-6  # A fitted deviation need not be closer than this to a sample's.

# Covariance and correlation matrices, all on the scale of correlations.
CORRELATION_ENTRY = 1e-8  # Round-off in the symmetry or the unit diagonal of a user's matrix.
INDEFINITE_COVARIANCE = 1e-10  # Times the number of rows. Anything lower is refused.
COVARIANCE_RANK = 1e-14  # Relative, and times the number of rows. It settles the rank.
NEAREST_CORRELATION_STOP = 1e-9  # The error in the diagonal that the search aims for.
NEAREST_CORRELATION_ACCEPT = 1e-4  # The largest such error that rescaling may remove.

# The mpi-sppy bridge.
THRESHOLD_RANGE_MARGIN = 1e-6  # Relative. A range is widened by this, for the solver's round-off.
ROUGH_PLAN_GAP = 1e-2  # Any plan's risk bounds the thresholds, so a rough solve will do.

# Equilibria.
EQUILIBRIUM_ROUND_OFF = 1e-13  # Relative. What a projection may lose of the largest entry.
NORMAL_MAP_STEP = 1e-15  # MINPACK's xtol. So small that our own test of the residual decides.
NORMAL_MAP_PROGRESS = 1e-8  # MINPACK's ftol. A search that gains less has stalled.

# Tables and SMPS files. Their numbers were rounded when they were written.
TABLE_SUM = 1e-3  # Relative. A total, or probabilities, written with three or four digits.
MEAN_OF_COLUMNS = 0.01  # In standard deviations. Three columns seldom come so close by chance.
MEAN_OF_ONE_COLUMN = 1e-6  # The same for one or two columns, which need more digits to tell.
SMPS_PROBABILITY_WARNING = 0.001 + 1e-12  # Passes 3 * 0.333, with round-off to spare.
SMPS_PROBABILITY_ERROR = 0.02 + 1e-12  # Passes 6 * 0.17. More suggests a missing outcome.

# Reports. These change only what is shown.
SHOWN_AS_EQUAL = 1e-9  # Outcomes and interval ends this close differ by a solver's round-off.
SHOWN_SCALE_FLOOR = 1e-3  # The least size to which SHOWN_AS_EQUAL is relative in an interval.
SHOWN_AS_ZERO = 1e-14  # Relative to a plan's largest value: the round-off of double precision.
SHOWN_MOVE_DECIMALS = 9  # A plan's move is rounded to these, so that round-off shows as 0.
