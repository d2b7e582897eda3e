"""Allocates and reads the state of the run-length recursion, as layout.pxd lays it out.

Each `*_model` function takes a prior for standardized data. It returns the posterior of a segment
that has no sample yet, and the model's constants.
"""

from skcpd._native.constants cimport PAD
from skcpd.online._kernels.run_length.models cimport normal_log_normalizer

import numpy as np
from scipy import special

MODEL_CODES = {
    "normal": NORMAL,
    "robust": ROBUST,
    "poisson": POISSON,
    "bernoulli": BERNOULLI,
    "trend": TREND,
    "ar": AUTOREGRESSION,
    "multivariate": MULTIVARIATE,
}
DECISION_CODES = {"map": MOST_PROBABLE, "delay": FIXED_DELAY, "tail": TAIL_MASS}

cdef enum:
    MAX_ENTRIES = 250_000_000  # 2 GB
    MIN_SLACK = 72  # columns: SPARE_COLUMNS, and enough that a small table is seldom moved back


cdef pack(dict entries):
    """One array of the values, in the order of their keys."""
    return np.hstack([entries[key] for key in sorted(entries)], dtype=np.float64)


def normal_model(double kappa, double alpha):
    cdef double[::1] constants = np.empty(N_NORMAL_CONSTANTS)
    cdef Py_ssize_t i, n
    constants[<int>NORMAL_KAPPA], constants[<int>NORMAL_ALPHA] = kappa, alpha
    for i in range(N_TABULATED + PAD):
        n = max(N_TABULATED - 1 - i, 0)
        constants[NORMAL_LOG_NORMALIZERS + i] = normal_log_normalizer(kappa + n, alpha + n / 2.0)
        constants[NORMAL_GAINS + i] = 1 / (kappa + n + 1)
    posterior = {NORMAL_MEAN: 0, NORMAL_BETA: alpha, NORMAL_LOG_BETA: np.log(alpha)}
    return pack(posterior), constants.base


def robust_model(kappa, alpha, outlier_share):
    prior = {ROBUST_MEAN: 0, ROBUST_KAPPA: kappa, ROBUST_ALPHA: alpha, ROBUST_BETA: alpha}
    return pack(prior), pack({**prior, ROBUST_OUTLIER_SHARE: outlier_share})


def poisson_model(shape, rate):
    posterior = {POISSON_SHAPE: shape, POISSON_LOG_GAMMA_OF_SHAPE: special.gammaln(shape)}
    return pack(posterior), pack({POISSON_RATE: rate})


def bernoulli_model(ones, zeros):
    return pack({BERNOULLI_ONES: ones, BERNOULLI_ZEROS: zeros}), np.zeros(1)


def regression_model(alpha, precisions):
    p = len(precisions)
    root = np.sqrt(precisions)[:, None] * np.eye(p, p + 1)
    return (pack({REGRESSION_BETA: alpha, REGRESSION_ROOT: root.ravel()}),
            pack({REGRESSION_ALPHA: alpha, REGRESSION_N_REGRESSORS: p}))


def multivariate_model(kappa, alpha, width):
    scatter = {MULTIVARIATE_LOG_DET_ROOT: width * np.log(2 * alpha) / 2,
               MULTIVARIATE_ROOT: np.sqrt(2 * alpha) * np.eye(width).ravel()}
    constants = {MULTIVARIATE_KAPPA: kappa, MULTIVARIATE_DEGREES_OF_FREEDOM: 2 * alpha + width - 1}
    return np.hstack([np.zeros(width), pack(scatter)]), pack(constants)


def new_table(dict models, max_run_length, location, scale, n_lags):
    """The arrays of a stream with no sample yet. `models` maps names to `*_model` results."""
    fresh, entries = [0.0] * FIRST_MODEL, []
    for name, (posterior, constants) in models.items():
        entries.append((MODEL_CODES[name], len(fresh), constants))
        fresh += [0.0, *posterior]
    # The hypotheses drift to the right. With a quarter to spare they are seldom moved back.
    per_line = CACHE_LINE // sizeof(double)
    capacity = (int(max_run_length) * 5 // 4 + MIN_SLACK) // per_line * per_line
    if capacity * (len(fresh) + 2 * len(models)) > MAX_ENTRIES:
        raise ValueError(f"max_run_length={max_run_length:,} needs over 2 GB. Lower it.")
    return {
        "models": entries,
        "fresh": np.array(fresh),
        "cells": np.repeat(np.array(fresh)[:, None], capacity, axis=1),
        "work": np.zeros(((1 + len(location)) * len(models), capacity)),
        "registers": np.zeros(sizeof(Registers) // sizeof(double)),
        "units": pack({LOCATION: location, SCALE: scale}).reshape(2, -1),
        "lags": np.zeros(n_lags),
    }


def new_settings(*, max_run_length, prune_below, decision, delay, threshold, tail_share):
    return max_run_length, prune_below, DECISION_CODES[decision], delay, threshold, tail_share


cdef Registers read_registers(dict state):
    cdef const double[::1] registers = state["registers"]
    return (<const Registers*>&registers[0])[0]


cdef live_columns(dict state):
    cdef Registers registers = read_registers(state)
    return state["cells"][:, <Py_ssize_t>registers.head:<Py_ssize_t>registers.tail]


def evidence(dict state):
    """The number of samples taken in, and their log density after standardizing."""
    cdef Registers registers = read_registers(state)
    return registers.n_seen, registers.log_evidence


def run_lengths(dict state):
    """The number of samples under each hypothesis, oldest first."""
    return live_columns(state)[RUN_LENGTH]


def probabilities(dict state):
    """The probability of each model (rows) and hypothesis."""
    return live_columns(state)[[row for _, row, _ in state["models"]]]


def posteriors(dict state, position):
    """For each model, its posterior's parameters by name.

    Their last axis runs over the hypotheses, and then a segment that starts at `position`.
    """
    table = np.column_stack([live_columns(state), state["fresh"]])
    table[START, table.shape[1] - 1] = position
    width = state["units"].shape[1]
    return [{"start": table[START],
             **parameters(kind, constants, table[row + 1:], table[RUN_LENGTH], width)}
            for kind, row, constants in state["models"]]


def read_columns(int kind, constants, table, Py_ssize_t width):
    """The parameters by name, from columns of a table that has one model."""
    return parameters(kind, constants, table[FIRST_MODEL + 1:], table[RUN_LENGTH], width)


cdef dict parameters(int kind, constants, rows, n, Py_ssize_t width):
    if kind == NORMAL:
        return {"mean": rows[NORMAL_MEAN], "kappa": constants[NORMAL_KAPPA] + n,
                "alpha": constants[NORMAL_ALPHA] + n / 2, "beta": rows[NORMAL_BETA]}
    if kind == ROBUST:
        return {"mean": rows[ROBUST_MEAN], "kappa": rows[ROBUST_KAPPA],
                "alpha": rows[ROBUST_ALPHA], "beta": rows[ROBUST_BETA]}
    if kind == POISSON:
        return {"shape": rows[POISSON_SHAPE], "rate": constants[POISSON_RATE] + n}
    if kind == BERNOULLI:
        return {"ones": rows[BERNOULLI_ONES], "zeros": rows[BERNOULLI_ZEROS]}
    if kind == MULTIVARIATE:
        root = rows[width + MULTIVARIATE_ROOT:][:width * width].reshape(width, width, -1)
        return {"mean": rows[:width], "kappa": constants[MULTIVARIATE_KAPPA] + n, "root": root,
                "degrees_of_freedom": constants[MULTIVARIATE_DEGREES_OF_FREEDOM] + n}
    p = int(constants[REGRESSION_N_REGRESSORS])
    root = rows[REGRESSION_ROOT:][:p * (p + 1)].reshape(p, p + 1, -1)
    return {"root": root[:, :p], "targets": root[:, p],
            "alpha": constants[REGRESSION_ALPHA] + n / 2, "beta": rows[REGRESSION_BETA]}
