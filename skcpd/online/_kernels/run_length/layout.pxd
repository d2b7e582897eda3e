# The codes, sizes and memory layout of the run-length recursion.
# Pickles hold these codes and arrays: add at the end of a list, and never reorder one.

from skcpd._native.constants cimport PAD

cdef enum:  # segment models
    NORMAL, ROBUST, POISSON, BERNOULLI, TREND, AUTOREGRESSION, MULTIVARIATE
    MAX_MODELS  # a mixture holds each model at most once

cdef enum:  # decision rules
    MOST_PROBABLE, FIXED_DELAY, TAIL_MASS

cpdef enum:
    MAX_DIMENSION = 63  # columns or regressors; a sample is worked on in a buffer on the stack

cpdef enum:  # columns of the outputs. The caller fills the first; the last repeats per data column.
    HAZARD, CHANGE_PROBABILITY, PREDICTIVE_MEAN

cpdef enum:  # rows of state["units"]: the models see (x - location) / scale
    LOCATION, SCALE

# Rows of the table, state["cells"], which has one column per hypothesis. From FIRST_MODEL on, each
# model has a row of probabilities and then the rows of its posterior.
cdef enum:
    START, RUN_LENGTH, FIRST_MODEL

cdef enum:
    CACHE_LINE = 64  # bytes
    SPARE_COLUMNS = 2 * PAD  # after the tail: a vector is stored there, and again once it has moved

cdef struct Registers:  # state["registers"]
    double head, tail  # the columns in use
    double n_seen, log_evidence
    double last_alarm  # its position
    double since_change  # samples since the change that it reported

# For each model: the rows of its posterior, then the entries of its constants.

cdef enum:
    NORMAL_MEAN, NORMAL_BETA, NORMAL_LOG_BETA
cdef enum:
    # The tables hold terms that depend on the run length alone, longest first like the hypotheses.
    N_TABULATED = 2048  # run lengths; twice the default cap, and small enough to stay in the cache
    NORMAL_KAPPA = 0
    NORMAL_ALPHA = 1
    NORMAL_LOG_NORMALIZERS = 2
    NORMAL_GAINS = NORMAL_LOG_NORMALIZERS + N_TABULATED + PAD
    N_NORMAL_CONSTANTS = NORMAL_GAINS + N_TABULATED + PAD

cdef enum:  # the constants are the prior, in the same order, and the share of outliers
    ROBUST_MEAN, ROBUST_KAPPA, ROBUST_ALPHA, ROBUST_BETA, ROBUST_OUTLIER_SHARE

cdef enum:
    POISSON_SHAPE, POISSON_LOG_GAMMA_OF_SHAPE
cdef enum:
    POISSON_RATE

cdef enum:  # it has no constants
    BERNOULLI_ONES, BERNOULLI_ZEROS

cdef enum:  # the root is p by p + 1: the precision's Cholesky factor, then the rotated targets
    REGRESSION_BETA, REGRESSION_ROOT
cdef enum:
    REGRESSION_ALPHA, REGRESSION_N_REGRESSORS

cdef enum:  # counted from the end of the d rows of means; the root of the scatter is d by d
    MULTIVARIATE_LOG_DET_ROOT, MULTIVARIATE_ROOT
cdef enum:
    MULTIVARIATE_KAPPA, MULTIVARIATE_DEGREES_OF_FREEDOM
