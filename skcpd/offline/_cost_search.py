"""What the searches that take any cost have in common."""

from sklearn.base import clone

from skcpd._utils.composition import is_overridden
from skcpd._utils.validation import THRESHOLD, Constraints, at_least, one_of
from skcpd.base import BaseDetector, SeriesData
from skcpd.costs import COSTS, BaseCost, GammaCost, VarianceCost
from skcpd.stats import STATISTICS, ESACStatistic, SplitStatistic

# These tests locate a change by the likelihood ratio of a cost. The others have scans of their own.
_NAMED_COSTS = {**COSTS, "sic": VarianceCost, "gamma_scale": GammaCost}
_SCANNED = frozenset(STATISTICS).difference(_NAMED_COSTS)

_SHARED: Constraints = {"min_segment_length": [at_least(1), None], "verbose": ["verbose"]}
COST_CONSTRAINTS: Constraints = {**_SHARED, "cost": [one_of(*COSTS), BaseCost]}
STATISTIC_CONSTRAINTS: Constraints = {
    **_SHARED,
    "statistic": [one_of(*COSTS, *STATISTICS, "esac"), BaseCost],
    "threshold": [THRESHOLD, None],
}


def make_cost(cost: str | BaseCost, threshold: float | None = None) -> BaseCost:
    """A new, unfitted cost from an object, or from the name of a cost or of a test."""
    if not isinstance(cost, str):
        return clone(cost)
    if cost == "esac":
        return ESACStatistic(threshold)
    return SplitStatistic(cost, threshold) if cost in _SCANNED else _NAMED_COSTS[cost]()


def uses_every_cell(detector: BaseDetector, cost: BaseCost) -> bool:
    """Whether it can take rows that lack some values. A user's hooks are promised whole rows."""
    return cost.adds_over_columns() and not is_overridden(detector, "_learn", "_search", "_segment")


def fit_cost(cost: BaseCost, data: SeriesData, min_length: int | None) -> tuple[BaseCost, int]:
    """The fitted cost, and the minimum segment length in force."""
    needed = cost.fit(data).min_length_
    if min_length is not None and min_length < needed:
        raise ValueError(
            f"min_segment_length is {min_length}, but {cost!r} needs {needed} rows in a segment "
            "of this data."
        )
    return cost, min_length or needed


def check_room(n_observed: int, n_change_points: int, min_length: int) -> None:
    """Refuse a number of changes that the series is too short for."""
    if n_change_points and (n_change_points + 1) * min_length > n_observed:
        raise ValueError(
            f"{n_observed} sample(s) cannot hold n_change_points={n_change_points} with segments "
            f"of at least {min_length}."
        )
