"""Control charts of z = (x - mean) / scale, around a fixed mean.

    Shewhart   S = z
    CUSUM      U = max(0, U + z - allowance),  D = max(0, D - z - allowance)
    EWMA       S = weight z + (1 - weight) S
    Omnibus    S = weight |z|^power + (1 - weight) S

An alarm is raised when |S|, U or D exceeds the limit, and the chart then starts afresh. The change
is placed at the start of the excursion: the first sample since the statistic was last at its
in-control centre, or on the other side of it.

Page (1954), Continuous inspection schemes, Biometrika 41.
Roberts (1959), Control chart tests based on geometric moving averages, Technometrics 1.
Domangue and Patch (1991), Some omnibus exponentially weighted moving average statistical process
monitoring schemes, Technometrics 33.
"""

from libc.math cimport fabs, pow, sqrt
from libc.stdint cimport int64_t

from skcpd._native.shapes cimport check_size, require
from skcpd._native.support cimport Pulse, tick

import numpy as np

cpdef enum:
    SHEWHART, CUSUM, EWMA, OMNIBUS

cdef enum:
    NO_EXCURSION = -1
    BLOCK = 4096  # samples per tick; an update is too cheap to have a tick of its own
    WORK_PER_SAMPLE = 20  # nanoseconds, with a call to pow

cdef extern from *:
    # An infinite statistic would turn into NaN, which raises no alarm.
    const double MAX_STANDARDIZED "1e100"
    const double MAX_POWERED "1e300"

# Pickles hold these two as arrays: never reorder their fields.
cdef struct Settings:
    double limit, start
    double rate  # the CUSUM's allowance, or the weight of the newest sample
    double power, centre

cdef struct Memory:
    double upward, downward  # the statistic in each direction
    double upward_since, downward_since  # where its excursion began


cdef inline Memory fresh_memory(double start) noexcept nogil:
    return Memory(start, 0, NO_EXCURSION, NO_EXCURSION)


def new_state(double limit, double rate, double start=0, double power=0, double centre=0):
    """The `settings` and `memory` of a chart with no sample yet."""
    cdef double[::1] settings = np.empty(sizeof(Settings) // sizeof(double))
    cdef double[::1] memory = np.empty(sizeof(Memory) // sizeof(double))
    (<Settings*>&settings[0])[0] = Settings(limit, start, rate, power, centre)
    (<Memory*>&memory[0])[0] = fresh_memory(start)
    return settings.base, memory.base


def limit_of(const double[::1] settings):
    check_size("settings", settings.shape[0], sizeof(Settings) // sizeof(double))
    return (<const Settings*>&settings[0]).limit


def n_statistics(int kind):
    """The number of columns that `advance` writes."""
    return 2 if kind == CUSUM else 1


cdef inline double excursion_start(double since, bint away, double position) noexcept nogil:
    return NO_EXCURSION if not away else position if since < 0 else since


cdef inline double absolute_power(double z, double power) noexcept nogil:
    """The two usual powers avoid the slow call."""
    return z * z if power == 2 else sqrt(fabs(z)) if power == 0.5 else pow(fabs(z), power)


def advance(int kind, const double[::1] settings, double[::1] memory, double mean, double scale,
            const double[::1] values, const int64_t[::1] positions, double[:, ::1] statistics):
    """Take in samples. Returns a row of alarms, and a row of their change points."""
    check_size("settings", settings.shape[0], sizeof(Settings) // sizeof(double))
    check_size("memory", memory.shape[0], sizeof(Memory) // sizeof(double))
    check_size("positions", positions.shape[0], values.shape[0])
    check_size("statistics", statistics.shape[0], values.shape[0])
    require(statistics.shape[1] >= n_statistics(kind), "every output has a column")
    cdef Settings chart = (<const Settings*>&settings[0])[0]
    cdef Memory* m = <Memory*>&memory[0]
    cdef double z, since
    cdef Py_ssize_t n = values.shape[0], block, t, n_alarms = 0
    cdef int64_t[:, ::1] found = np.empty((2, n), dtype=np.int64)
    cdef Pulse pulse = Pulse(0, NULL)
    with nogil:
        for block from 0 <= block < n by BLOCK:
            for t in range(block, min(block + BLOCK, n)):
                z = min(max((values[t] - mean) / scale, -MAX_STANDARDIZED), MAX_STANDARDIZED)
                if kind == CUSUM:
                    m.upward = max(m.upward + z - chart.rate, 0.0)
                    m.downward = max(m.downward - z - chart.rate, 0.0)
                    statistics[t, 1] = -m.downward
                elif kind == OMNIBUS:
                    z = min(absolute_power(z, chart.power), MAX_POWERED)
                    m.upward = chart.rate * z + (1 - chart.rate) * m.upward
                else:  # Shewhart's chart is the EWMA of weight 1
                    m.upward = chart.rate * z + (1 - chart.rate) * m.upward
                    m.downward = -m.upward
                statistics[t, 0] = m.upward
                m.upward_since = excursion_start(m.upward_since, m.upward > chart.centre,
                                                 positions[t])
                m.downward_since = excursion_start(m.downward_since, m.downward > chart.centre,
                                                   positions[t])
                if max(m.upward, m.downward) > chart.limit:
                    since = m.upward_since if m.upward >= m.downward else m.downward_since
                    found[0, n_alarms] = positions[t]
                    found[1, n_alarms] = (positions[t] if kind == SHEWHART or since < 0
                                          else <int64_t>since)
                    n_alarms += 1
                    m[0] = fresh_memory(chart.start)
            tick(&pulse, BLOCK * WORK_PER_SAMPLE, 0)
    return found.base[:, :n_alarms]
