"""Every tolerance that a claim depends on. docs/architecture.md says what each one means for a result."""

from typing import Final

GAP: Final = 1e-6
ABSOLUTE_GAP: Final = 1e-6
# A smaller relative gap than this is lost in rounding, so asking for one means this.
SMALLEST_GAP: Final = 1e-9
# The share of its tolerance to which nested decomposition balances a node anew.
GAMMA: Final = 0.5
# A transient has settled when it stays this close to its end, as a share of full scale.
BAND: Final = 0.01

# A row of a reported point holds to this share of the size of its terms (taken as at least 1).
FEASIBILITY: Final = 1e-6
# Engines aim lower, so that rounding a point into its domains leaves it feasible.
RELAXATION_FEASIBILITY: Final = 1e-8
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
# A ray must prove its case by this share of its terms, so that data rounded to binary prove nothing by accident.
RAY_MARGIN: Final = 1e-9
# What floating-point arithmetic can add to a sum, as a share of its terms.
ROUNDING: Final = 2e-15

# The most negative eigenvalue that a convex quadratic may show, once its diagonal is scaled to one.
CONVEXITY: Final = 1e-10
# A limit this large means no limit, as in other solvers.
INFINITY: Final = 1e20
