"""Entries that many docstrings share. Each class shows them in full, and they are written once."""

import re
import textwrap
from typing import TypeVar

_ENTRIES = {
    "cost": """
cost : str or cost object, default="l2"
    What changes: ``"l2"``, ``"l1"`` or ``"rank"`` for the level; ``"normal"`` or ``"variance"``
    for the spread; ``"poisson"``, ``"bernoulli"`` or ``"gamma"`` for a rate; ``"linear"``,
    ``"regression"`` or ``"ar"`` for a linear model; ``"empirical"`` or ``"rbf"`` for the
    distribution. Or an instance of :class:`~skcpd.costs.BaseCost`.""",
    "statistic": """
statistic : str or cost object, default="adjusted_cusum"
    ``"adjusted_cusum"`` and ``"cusum"`` clip the data at ``threshold`` around the median of the
    interval; the plain one pulls changes towards the middle. Any cost and any statistic of
    :func:`~skcpd.stats.change_test` can stand here too. Several columns add up, but
    ``"esac"`` counts only those that stand out. Of the tests, only the two CUSUMs take a scale
    for each row.""",
    "penalty": """
penalty : float, str or transformer, default="auto"
    What a change must save; raise it for fewer. A number, ``"auto"``, ``"bic"``, ``"mbic"``,
    ``"aic"``, ``"hq"``, a transformer from :mod:`skcpd.penalties`, or ``"precomputed"`` for the
    last column of ``X``.""",
    "stopping": """
alpha : float, optional
    Keep a change only if its p-value under independent noise is below this. Where many intervals
    or positions are tested it is shared among them, which is conservative.
n_change_points : int, optional
    The most changes to keep. With this or ``alpha``, ``penalty="auto"`` means no penalty.""",
    "min_segment_length": """
min_segment_length : int, optional
    The fewest observed rows in a segment. By default the fewest that can be measured.""",
    "clipping": """
threshold : float, optional
    Where the CUSUMs (by default 3) and ``"bounded_mean"`` (5) clip, in units of ``scale``.""",
    "scale": """
scale : float, array-like or "auto", default="auto"
    The standard deviation of the noise, where one is used: in all columns, in each column, or in
    each row. ``"auto"`` follows it along the series if it clearly varies.""",
    "verbose": """
verbose : bool, default=False
    Whether to print progress.""",
    "n_jobs": """
n_jobs : int, optional
    The number of threads, or -1 for one on each core. They share a series of half a million rows
    or more. The result is the same for any number.""",
    "segmenter": """
detector : detector, optional
    Finds the segments. By default :class:`~skcpd.RobustFPOP` finds the large changes, and the
    model's own likelihood the small ones.
change_points : array-like of int, optional
    Known changes, instead of a detector.""",
    "baseline": """
mean : float, optional
    The in-control mean. By default that of the warm-up.
scale : float or "auto", default="auto"
    The in-control standard deviation. ``"auto"`` takes that of the warm-up.
n_warmup : int, default=20
    The observed samples that form the baseline. They are not monitored. Few make the limits
    uncertain and false alarms more frequent; give 100 or more if you can.
keep_history : bool, default=True
    Whether to keep the samples and the statistic.""",
    "change_points_": """
change_points_ : ndarray of int64
    The position of the first sample of each new segment.""",
    "results_": """
change_times_ : pandas.Index or ndarray
    The entries of the input's index at the changes; their positions, if it had none.
labels_, signal_ : ndarray
    The segment number and the fitted value of each sample.""",
    "segments_": """
segments_ : DataFrame
    One row per segment: where it starts and ends, its ``level``, its ``spread`` and any other
    parameters.""",
    "penalty_": """
penalty_, scale_ : float or ndarray
    The penalty and the noise scale in force.
penalty_reason_ : str
    How the penalty was arrived at.""",
    "objective_": """
objective_ : float
    The total cost plus the penalties.""",
    "estimators_": """
estimators_ : list of detectors
    With several columns, the one fitted to each. ``change_points_`` is then their union.""",
    "cost_": """
cost_ : cost object
    The fitted cost.
min_segment_length_ : int
    The minimum in force.""",
    "splits_": """
splits_ : DataFrame
    The changes in the order found, or by merging the strongest first: ``position``, ``statistic``
    (for a cost or several columns, what the split saved), ``pvalue``, and the ``start`` and
    ``end`` of the interval tested.""",
    "alarms_": """
alarms_ : ndarray of int64
    The position at which each change was noticed. ``stream_index_[alarms_]`` gives their times.
change_points_, change_times_ : ndarray or pandas.Index
    Where each is estimated to have begun.
alarm_table_ : DataFrame
    One row per alarm: its ``position`` and ``time``, the estimated ``start`` and ``start_time``,
    the ``kind`` (``"level"`` or ``"spread"``), the ``direction`` (1 or -1), the ``size`` as it was
    then known (a step, or a ratio of spreads), and the ``columns`` that moved, of which the first
    has that size. Only :class:`~skcpd.AutoMonitor` knows the last four without its history.
n_samples_seen_ : int
    The length of the stream so far.""",
    "baseline_": """
mean_, scale_ : float or None
    Those in force; None during the warm-up. They never change afterwards.
statistic_ : ndarray
    The chart's statistic for each sample, in units of ``scale_``.
limits_ : (float, float)
    Its limits. A lasting shift goes on raising alarms.""",
}
_PLACEHOLDERS = re.compile(r"^( *)((?:\{\w+\} ?)+)$", re.MULTILINE)

Documented = TypeVar("Documented", bound=type)


def with_shared_entries(cls: Documented) -> Documented:
    """Expand each line of the docstring that holds only names in braces."""

    def expand(line: re.Match[str]) -> str:
        entries = "".join(_ENTRIES[name.strip("{}")] for name in line[2].split())
        return textwrap.indent(entries.lstrip(), line[1])

    cls.__doc__ = cls.__doc__ and _PLACEHOLDERS.sub(expand, cls.__doc__)
    return cls
