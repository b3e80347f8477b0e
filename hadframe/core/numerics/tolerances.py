"""Every numerical tolerance, with its reason."""

EPSILON = 2.0**-52
"""The spacing of doubles at one."""

ALIASED = 1e-7
"""A column is aliased if earlier ones leave less than this share of its centred length.

It is the cut of R's ``lm``, and just above the rounding of columns once stored as float32.
"""

NEARLY_SPANNED = 10 * ALIASED
"""A column that a batch fits to this share of its length is checked in the cell's own design."""

CANCELLED = 1e-13
"""A sum under this share of its terms is taken for their rounding error, and so for zero."""

ONE_PASS_CONDITION = 300.0
"""Cholesky QR loses ``EPSILON`` times the condition number of X'X; past this it runs twice."""

CHOLESKY_CONDITION = 1e10
"""Past this condition number, X'X cannot reveal the rank, so Householder QR is used instead."""

REPROJECT = 1e-3
"""Residuals shorter than this share of the outcome are projected again, to clear its rounding."""

LEVERAGE_ONE = 1e-10
"""A row is fitted exactly if 1 − h is below this. Above it, Q∘Q can be had to ``SINGULAR``."""

HEAVY_WEIGHT = 0.01 / LEVERAGE_ONE
"""Rows with this many times the median weight may pass for fitted exactly, when they are not."""

REFINE_LEVERAGE = 1e-4
"""Below this, subtracting h from one loses digits, so 1 − h is summed from a column of Q."""

CERTIFICATE_MARGIN = 1e-9
"""How far under ½ every leverage must be: a group of two has h = ½ to rounding, and is singular."""

HIGH_LEVERAGE = 0.4
"""Rows above this are eliminated directly, so the iteration's condition number is at most 5."""

NOTABLE_LEVERAGE = 0.1
"""A few outlying rows above this are eliminated too, which keeps the df bound tight."""

EDGE_DIVISOR = 0.1003
"""Pairs of a cluster's directions with 1 − λᵢ − λⱼ under this are eliminated directly.

It is not a round number, so that no balanced design lies on it.
"""

TIE = 1e-9
"""A bootstrap statistic within this share of the observed one is taken to equal it."""

DISCONNECTED = 1e-8
"""A crossed factor's level is redundant if the others leave less than this share of its square.

A level that one row in a million ties to the rest keeps far more, and rounding leaves far less.
"""

EFFECTS_MISFIT = 1e-6
"""The share of the fitted values that the fixed effects may miss: past any rounding or aliasing."""

FLAT = 1e-9
"""A direction in which Q∘Q, at a unit diagonal, curves less than this is in its null space."""

TURNED = 1e4
"""A residual this many times its least value shows a right-hand side outside the range."""

NEAR_ONE = 1e-4
"""With 1 − h under this, a product with Q∘Q that never forms its rows keeps too few digits."""

LOPSIDED = 1e-5
"""A group whose weights leave its block of Q∘Q this near singular is not inverted by itself."""

SINGULAR = 1e-10
"""A pivot of Q∘Q, scaled to a unit diagonal, counts as zero below this."""

IDENTIFIED = 1e-7
"""The share of a variance's weights that may lie in the null space of Q∘Q: its relative bias."""

STILL_ESTIMABLE = 1e-14
"""A target outlives a row or cluster if under this share of its Σg² is fitted exactly there.

The share is the square of a number that would be zero but for rounding.
"""

SOLVE = 1e-12
"""The relative error at which the iteration stops."""

SOLVE_BOUND = 4 * SOLVE
"""The solver's error as a share of ‖e²‖₂. The margin covers the preconditioner's change of norm."""

VARIANCE = 1e-6
"""The error allowed in a variance, relative to itself or to White's: past any digit shown."""

COSTLY_PRODUCT = 2e8
"""Operations in a product with Q∘Q, about 10 ms, past which digits beyond ``VARIANCE`` are dear."""

MAX_REFINEMENTS = 4
"""Corrections before refinement gives up. Two span all noise that is not ``ZERO_RESIDUAL``."""

FEW_DIGITS = 1e-8
"""A sum under this share of its terms may be off by nearly ``VARIANCE``, so is found again."""

GRADED = 1e4
"""Past this condition number, a joint test's largest variance costs its smallest some digits."""

SOLVE_FORM = 1e-6
"""The relative error that stops a quadratic form, whose error is the square of the solution's."""

MAX_STEPS = 200
"""Steps before the iteration gives up. A condition number of 5 needs about 30."""

CRITICAL_VALUE = 1e-4
"""Bounds on df are accepted if they give the same 95% critical value to this relative error."""

CRITICAL_VALUE_AT_SCALE = 1e-3
"""The same, where working the df out would take more than ``SLOW`` operations."""

SLOW = 2e10
"""Operations that take about a second."""

ONE_DF = 1e-6
"""A group of two has exactly one degree of freedom, so this much less is not yet ``low-df``."""

ALWAYS_SOLVE = 2_000
"""Up to this many rows, or clusters, the degrees of freedom are solved for, never bounded."""

ZERO_RESIDUAL = 1e-10
"""A residual under this share of a typical one counts as zero: rounding could produce it."""

FITTED_ROUNDING = 8 * EPSILON
"""The rounding of the fitted values, as a share of the terms that are summed to give them."""

EIGENVALUE_ROUNDING = 64 * EPSILON
"""The rounding of an eigenvalue, as a share of the largest, for each row of the matrix."""

SOLVE_EACH_TARGET = 1e-9
"""The residual to which T a = s is solved for a few targets, unless the noise is very uneven."""

SOLVE_AT_SCALE = 2e-9
"""The relative error first tried where a solve is slow. Each variance's is checked after it."""

SOLVE_FULLY = 16 * EPSILON
"""The relative error at which an iteration stops when ``SOLVE`` was not close enough."""

PRODUCTS_COMPLEMENT = 0.01
"""With some 1 − h under this, a form written in products of basis vectors loses digits."""

WHOLE_STEPS = 0.1
"""A gap this near a whole number of steps counts as that, as for months like 2001.08, 2001.17."""

LARGEST_RHO = 0.999
"""The bound on the size of an AR(1)'s fitted correlation. At one, the noise has no variance."""

RHO = 1e-11
"""The search for that correlation stops when a step moves it by less than this."""

WHOLE = 1e-9
"""Added before rounding down, so that a power or a count of steps that is whole stays so."""

ZERO_WORKING = 1e-11
"""A working variance under this share of the pooled one is zero: rounding would move its df."""

COLLAPSED_DF = 4
"""A joint test with fewer denominator df than this, and under half the fallback's, is replaced."""

SHARP = 0.9
"""A cluster with a λ above this would swamp the others in a sum of moments, so is kept apart."""

BATCHED_SAFE = 1e-4
"""The least pivot, eigenvalue or share of the noise that a design in a batch may have."""

BATCHED_LEVERAGE = 0.99
"""A design with a leverage of this or more is fitted alone, and not in a batch."""

BATCHED_CERTIFIED = 0.49
"""With every leverage under this, 1 − 2h is large enough to divide by, and T is invertible."""

BATCHED_UNDERFLOW = 1e-60
"""A design with a column or residuals shorter than this is fitted alone: its squares are tiny."""

ZERO_VARIANCE = 1e-10
"""A Hadamard variance under this share of White's counts as zero: it is the solver's error."""

REDUNDANT = 1e-10
"""Weights of constraints cancel if under this share of them is left, as when 1/3 is typed out."""

SAME_NULL = 1e-7
"""A constraint that the others imply agrees with them if its null value does to this share."""

MOST_LOST = 0.05
"""The share of pairs resamples that may lose rank before the rest stop being representative."""

LANCZOS = 1e-7
"""The relative residual at which Lanczos' largest Ritz value is taken as the spectral norm."""

SUSPECT_SHARE = 0.2
"""A direction with this share in one cluster may be wholly there, with its absorbed effects."""

CONFINED_SOLVE = 1e-9
"""The residual that ends the search for a confined part: far under any part that counts."""

CONFINED_SHARE = 1e-4
"""A confined part under this share of a unit vector's square is taken for the search's error."""

ZERO_CLUSTER_EIGENVALUE = 16 * EPSILON
"""An eigenvalue under this share of its cluster's largest is the rounding of the Gram matrix."""

ROOT_OF_BLOCK = 1e-4
"""The share of Welch's matrix allowed for the quadrature of a square root, which errs by 10⁻⁶."""

LEAST_GAP = 1e-30
"""Stands in for a gap of zero, whose logarithm the estimate of the steps could not take."""

ROUNDING_OF_TERMS = 64 * EPSILON
"""A variance under this share of its terms is zero: they cancel, and leave rounding of any sign."""

NULL_TERM_MARGIN = 10
"""A term of a null vector is rounding if this many times under what aliases the vector's column."""

SAME_AVERAGE = 1e-6
"""Two averages are the same if their difference has under this share of the standard error of one.
Rounding, and the numerical derivatives in a slope, stay well below it."""

ESTIMABLE = 10 * ALIASED
"""Weights are orthogonal to a null vector if their product is under this share of its terms.

A null vector is itself known only to ``ALIASED``, so the cut lies above that.
"""

CANCELLED_IN_NULL = 100 * CANCELLED
"""An entry of a null vector is zero if under this share of the terms that were summed for it.

The margin over ``CANCELLED`` covers the rounding that those terms bring from the factorisation.
"""

LEVERAGE_SUM_ERROR = 0.01
"""Leverages sum to the rank. If they miss it by more than this, G has lost its digits."""

CANCELLED_IN_GROUP = 100 * CANCELLED
"""What is left of a column in a group is rounding if under this share of its length there.

The margin over ``CANCELLED`` covers the rounding of each projection that was subtracted.
"""

ABSORBED_SLOPE_ROUNDING = 64 * EPSILON
"""What earlier slopes leave of an absorbed one is rounding if under this share of the terms.

``ALIASED`` would be too coarse: over five calendar years, lower powers leave 10⁻⁷ of the cube.
"""

SPARSE_LEVERAGE_ONE = 10 * LEVERAGE_ONE
"""A row is fitted exactly if 1 − h is below this. The sparse part's leverages have fewer digits."""

REPROJECT_COLUMN = 0.01
"""A column that keeps under this share of its length is projected again, to clear the rounding."""

SOLVE_RESPONSE = SOLVE / 10
"""The error allowed in the low part's response. It enters the Schur complement, whose rank it must
not change, so it is kept a digit under that of other solves."""

SOLVE_LOCAL = SOLVE_FORM**1.5
"""The relative error allowed in B⁻¹d². Unlike a form's, it enters the bounds at first order."""

SOLVE_PROBES = 0.1 * SOLVE
"""The error allowed in the probes. It decides what is identified, so it is a digit under others."""

VANISHED_PROBE = 1e-5
"""Probes of unit normal draws that shrink below this hold only the solver's error."""

WELL_CONDITIONED_LEVERAGE = 0.25
"""With every leverage under this, T at a unit diagonal has a condition number of at most 2."""

SOLVE_FORM_WELL_CONDITIONED = 30 * SOLVE_FORM
"""The residual that stops a form there. Its error is then about the square of this, 10⁻⁹."""

ZERO_EIGENVALUE = 1e-14
"""An eigenvalue under this share of the largest is rounding error, and counts as zero."""

PIVOT_SPREAD = 100
"""A panel keeps the pivots within this factor of the best. That reveals the rank as full pivoting
does, and yet lets most panels keep all their columns."""

NORMAL_DF = 1e12
"""Degrees of freedom past which t and F have reached their limits to every printed digit."""

NEARLY_NORMAL = CRITICAL_VALUE_AT_SCALE / 1.22
"""With 1 / df under this, the 95% critical value is within that tolerance of the normal one."""

SAME_VALUE = 1e-9
"""Two evaluations of an expression that differ by less than this share differ by rounding."""

SAME_NEAR_ZERO = 1e-12
"""The same as a share of the column's largest value, for values that have cancelled to near 0."""

QUIET_DIRECTION = 1e-6
"""In the Anderson–Rubin test, no mix of y and d is scaled as if it had less of their noise."""

ANGLE = 1e-300
"""The ends of an Anderson–Rubin set are found to rounding, however near zero their angles are."""

PERFECT_CORRELATION = 1e-10
"""Two estimates whose correlation is this near ±1 are one test."""

DISTINCT_DIRECTION = 1e-6
"""Unit targets span a direction if their Gram matrix has at least this eigenvalue there."""

INDEFINITE_CORRELATION = 1e-4
"""A correlation matrix may have an eigenvalue this far under zero, from a solver's error. Setting
it to zero moves a p-value by less than the error of the draws."""

LIMIT_ANGLE = 1e-6
"""Where a ratio's estimate has no noise, its test this near to it is taken for the limit there."""

PREDICTOR = 1e-9
"""A logit or Poisson fit has converged when no predictor η moves by this share of 1 + |η|."""

STALLED_PREDICTOR = 1e-6
"""Moves under this that no longer shrink are the rounding of a nearly collinear design."""

PERFECT_WORKING = 10 * PREDICTOR
"""Working residuals under this are what the iteration leaves of a perfect fit."""

LEAST_WORKING_WEIGHT = 1e-100
"""A working weight is kept above this share of the largest, so that its row can be unscaled."""

SEPARATED = 1e-8
"""A step proves separation if no row moves against it by this share of its largest move."""

SEPARATED_MARGIN = 100
"""A row is then separated if it moves by this many times that. Any others are found later."""

BESIDE_MODEL = 1e-7
"""A sandwich under this share of a logit or Poisson model's variance is not solved for exactly."""
