"""Whether a kind of model can win, given what the models tried before it leave unexplained."""

from typing import TYPE_CHECKING

from skcpd.compose._choice.form import has_covariance

if TYPE_CHECKING:
    from skcpd.compose._choice.trial import Trial


def suggests_slopes(trials: list["Trial"]) -> bool:
    best = _best(trials)
    levels = trials[:2][-1]  # after no change, unless it found none
    return (best.wanders or levels.may_slope()) and not best.is_long_walk()


def suggests_drift(trials: list["Trial"]) -> bool:
    without_change = trials[0]
    return any(column.noise.is_slow for column in without_change.columns)


def suggests_settling(trials: list["Trial"]) -> bool:
    return trials[:2][-1].n_changes > 0


def suggests_spread(trials: list["Trial"]) -> bool:
    best = _best(trials)
    return best.may_change_spread or (
        has_covariance(best.form.data) and best.may_change_correlation()
    )


def suggests_roughness(trials: list["Trial"]) -> bool:
    return _best([each for each in trials if not each.kind.fits_spread]).may_change_spread


def suggests_distribution(trials: list["Trial"]) -> bool:
    best = _best(trials)
    return not (best.wanders or best.has_pattern) and best.may_change_shape()


def _best(trials: list["Trial"]) -> "Trial":
    return min(trials, key=lambda trial: trial.bic)
