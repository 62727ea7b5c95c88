"""Every tolerance that a claim depends on. docs/explanation/proofs.md says what the main ones mean for a result.

The outward rounding of interval arithmetic is no choice of ours, and stays with that arithmetic in voltbound/numerics.
"""

from typing import Final

GAP: Final = 1e-6
ABSOLUTE_GAP: Final = 1e-6
# A smaller relative gap than this is lost in rounding, so asking for one means this.
SMALLEST_GAP: Final = 1e-9
# The share of its tolerance to which nested decomposition rebalances a node.
GAMMA: Final = 0.5
# A transient has settled when it stays this close to its end, as a share of full scale.
BAND: Final = 0.01

# A row of a reported point holds to this share of its limit, once the terms of discrete and fixed variables have moved
# over to that limit. The limit counts as at least the row's unit: 1, or its largest coefficient if that is smaller.
FEASIBILITY: Final = 1e-6
# A user may ask for any tolerance between these in its place.
TIGHTEST_FEASIBILITY: Final = 1e-9
LOOSEST_FEASIBILITY: Final = 0.1
# The limit counts for at most this multiple of the largest continuous coefficient, so a far-off limit buys nothing.
LARGEST_COUNTED_LIMIT: Final = 1e3
# The row's continuous terms count towards the limit with this weight, so they add 1e-12 of their size to its tolerance.
TERMS_WEIGHT: Final = 1e-6
# Engines aim at this share of a row's terms, so that rounding a point into its domains leaves it feasible.
RELAXATION_FEASIBILITY: Final = 1e-8
# They also aim at half of what the check of a point allows a row with a limit of 0.
RELAXATION_STRICTNESS: Final = 2 * RELAXATION_FEASIBILITY / FEASIBILITY
# A point that will be reported gets a few more readings, unless it is already this accurate.
POLISHED: Final = 1e-10
# Multipliers are reported as duals only if the scaled conditions of optimality hold this well.
STATIONARY: Final = 1e-7
# A reading this close to a domain, as a share of the gap, is rounded into it, and the rows are checked again.
DOMAIN: Final = 1e-6
# A rough reading this close to every domain is made accurate before anything is decided.
ROUGH_DOMAIN: Final = 1e-4

# A reduced cost that points to an infinite side counts as zero below this share of its terms. So does the step of
# a ray across a row's limit.
DUAL: Final = 1e-9
# Those terms count for at most this multiple of the largest scaled cost.
DUAL_CEILING: Final = 1e2
# What a ray leaves within that tolerance is charged to it, at this many scaled units of distance or price.
RAY_REACH: Final = 1e3
# A ray must prove its case by this share of its terms, so that rounded data prove nothing by accident.
RAY_MARGIN: Final = 1e-9
# A contradiction among large terms need only pass this share of them, plus this many units of its rows. Both lie below
# what engines aim at, so that no program is too infeasible to solve and yet too feasible to refute.
FAR_MARGIN: Final = 1e-13
VISIBLE_CONTRADICTION: Final = 1e-7
# A violation or contradiction of fewer units than this is the rounding error of ordinary numbers, even among zeros.
RESIDUE: Final = 1e-12
# What floating-point arithmetic can add to a sum, as a share of its terms.
ROUNDING: Final = 2e-15
# What writing decimal data in binary can add to a row, as a share of its terms: two units in the last place.
DATA_ROUNDING: Final = 4e-16

# The most negative eigenvalue that a convex quadratic may show, once its diagonal is scaled to one.
CONVEXITY: Final = 1e-10
# Over finite ranges such curvature may be worth this much at most, which is then taken off the bound.
CONVEXITY_LOSS: Final = 1e-10
# A limit this large means no limit, as in other solvers.
INFINITY: Final = 1e20

# --- Checking points and bounds ---

# A descent ray must lower the objective by this many times RAY_MARGIN, as a share of the terms of that decrease.
DESCENT_MARGIN_FACTOR: Final = 1e3
# The relative step of a variable that estimates a nonlinear row's slope, and so the size of that row's terms.
FINITE_DIFFERENCE_STEP: Final = 1e-6
# A sum that is a multiple of one over this power of two is taken as exact, and gets no margin for rounding.
EXACT_SUM_DENOMINATOR: Final = 1024
# That holds only for terms smaller than this in total, since every large enough float is such a multiple.
EXACT_SUM_LIMIT: Final = 1e9
# The relative and absolute gap to which a relaxation is solved, unless its request gives others.
DEFAULT_RELAXATION_GAP: Final = 1e-9
# A slope of the Lagrangian has changed sign only if it passes zero by this many times ROUNDING, relative to its terms.
BRACKET_MARGIN_FACTOR: Final = 10
# An integer variable's bound this close to a whole number is that number, so that binary rounding loses no value.
INTEGER_BOUND_ROUNDING: Final = 1e-9

# --- The methods ---

# The cutoff lies this share of the allowed gap below the incumbent, so that rounding cannot leave the gap open.
CUTOFF_GAP_SHARE: Final = 0.99
# A bound is rounded up only if it passes a value of the objective by this share of a step.
OBJECTIVE_STEP_MARGIN: Final = 1e-4
# Beyond this many steps from the origin, rounding errors could reach that margin, so a bound is left as it is.
OBJECTIVE_STEP_MAX_COUNT: Final = 1e9
# A computed bound on a recipe is widened by this share, so that rounding cannot cut off a vertex of its polyhedron.
RECIPE_BOUND_MARGIN: Final = 1e-9
# An economy is productive once the series of a unit demand has fallen to this in every sector, clearly below 1.
PRODUCTIVITY_REMAINDER: Final = 0.9
# Otherwise each sector's output must exceed its use by this share, so that rounding cannot prove productivity.
PRODUCTIVITY_MARGIN: Final = 1e-12
# A row with one entry takes its variable's multiplier if it is tight to this share of its limit.
SINGLETON_ROW_RELATIVE_SLACK: Final = 1e-7
# The absolute part of the same test, for a limit near zero.
SINGLETON_ROW_ABSOLUTE_SLACK: Final = 1e-9

# --- Presolve and cuts ---

# A cover must exceed its row's capacity by this share of the row's terms, so that rounding cannot make a false one.
COVER_MARGIN: Final = 1e-7
# In lifting a cover, an item within this share of a breakpoint gets the smaller coefficient, which is always valid.
COVER_LIFTING_MARGIN: Final = 1e-12
# The fractional part of a scaled right-hand side must lie between these, or rounding magnifies its error.
MIR_LEAST_FRACTION: Final = 0.01
# See MIR_LEAST_FRACTION. The cut's coefficients grow as 1 / (1 - fraction).
MIR_GREATEST_FRACTION: Final = 0.99
# Beyond this size, the fractional part of a scaled right-hand side has too few correct digits.
MIR_LARGEST_LIMIT: Final = 1e7
# A cut's right-hand side is relaxed by this share of its terms, so that rounding cannot cut off a feasible point.
CUT_SAFETY: Final = 1e-12
# After variables are fixed, a limit within this multiple of ROUNDING of zero, as a share of their terms, is zero.
PRESOLVE_RESIDUE_FACTOR: Final = 50
# A coefficient is tightened only if its row can be violated by this share of its terms, and the coefficient exceeds
# that violation by this share. Anything less could be rounding error.
COEFFICIENT_TIGHTENING_MARGIN: Final = 1e-6
# The lattice test reads coefficients as decimals of up to this many digits. A longer one could be rounding error.
LATTICE_DECIMAL_DIGITS: Final = 12
# Or it reads their ratios as fractions p/q with p q up to this, which few ratios match to rounding by accident.
LATTICE_LARGEST_RATIO: Final = 10**11
# In a row of other than whole numbers, it allows for the rounding error of the terms at variables up to this size.
LATTICE_REACH: Final = 1e6

# --- Lifting and envelopes ---

# A bound found by optimisation is relaxed by this share of its size, so that rounding cannot cut off a point.
BOUND_TIGHTENING_MARGIN: Final = 1e-9
# Diagonal shifts exceed what convexity needs by this share of a block's entries, to cover rounding.
CONVEXIFICATION_MARGIN: Final = 1e-7
# The same for a nearly convex block with a unit diagonal, times its order. It covers the error of an eigenvalue.
NEARLY_CONVEX_MARGIN: Final = 1e-13
# An eigenvalue counts as negative below minus this share of its block's largest entry, times the block's order.
NEGATIVE_EIGENVALUE: Final = 1e-12
# The shift, in the units of NEGATIVE_EIGENVALUE and larger, that covers the eigenvalues which were not counted.
RESIDUAL_EIGENVALUE_SHIFT: Final = 1e-11
# An equality is squared only if its squared constant is at most this multiple of its squared range over the bounds.
# Beyond that, the constant's rounding error would show in the objective.
SQUARED_EQUALITY_RATIO: Final = 1e3
# A term of the Lagrangian bound is lowered by this multiple of ROUNDING, to cover the operations that form it.
LAGRANGIAN_ROUNDING_FACTOR: Final = 4
# A reduced bound is moved outward by this share of its step, so that rounding cannot cut off a better point.
RANGE_REDUCTION_MARGIN: Final = 1e-12
# Coefficients are proportional if they agree to this relative tolerance, which allows for their rounding only.
PROPORTIONAL_COEFFICIENTS: Final = 1e-15
# A variable that is proven to stay within this share of its terms from a pole or a jump is on it.
OPEN_EDGE: Final = 1e-12
# A variable of a point is moved by up to this share of its size, to put an argument on a jump or a domain's edge.
EDGE_SNAP: Final = 1e-7
# A point is not kept if a small divisor makes the rounding error of a term more than this share of it, or of 1.
EVALUATION_ERROR: Final = 1e-7
# A leading coefficient that cancels to this share of its terms may be rounding error, and proves no growth.
CANCELLED_COEFFICIENT: Final = 1e-12
# A piecewise-linear function still counts as convex if a slope falls by this share, which is rounding error.
PIECEWISE_SLOPE_ROUNDING: Final = 1e-14
# A slope this large where two convex pieces meet is taken for a pole, across which the function is not convex.
POLE_SLOPE: Final = 1e100
# A function's domain is checked from this relative distance inside its ends, where rounding no longer matters.
DOMAIN_EDGE_INSET: Final = 1e-14
# A variable this near a bound, relative to its size, is put on it: a root or a jump would magnify the difference.
LIFTED_BOUND_SNAP: Final = 1e-9
# The relative rounding error allowed for each operation in evaluating or bounding a sum while lifting.
LIFTING_ROUNDING: Final = 1e-15
# Duals are withheld if a bound that lifting added has a multiplier above this share of the largest.
ADDED_BOUND_MULTIPLIER: Final = 1e-7

# --- Comparing answers ---

# The share of the objective that a point may gain from the rows' tolerance, before a known optimum, or another
# solver's, contradicts it.
KNOWN_OPTIMUM_SLACK: Final = 1e-5
