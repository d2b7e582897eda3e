"""Whether a kind of model can win, given what the models tried before it leave unexplained."""

from typing import TYPE_CHECKING

from skcpd.compose._choice.form import has_covariance

if TYPE_CHECKING:
    from skcpd.compose._choice.trial import Trial

_SLIGHT = 0.1  # share of the variance; beside larger steps, nobody sees it vary


def suggests_slopes(trials: list["Trial"]) -> bool:
    best = _best(trials)
    levels = trials[-1]  # the detector of levels runs first, and lines come next
    return (best.wanders or levels.may_slope()) and not best.is_long_walk()


def suggests_drift(trials: list["Trial"]) -> bool:
    without_change = trials[0]
    return any(column.noise.is_slow for column in without_change.columns)


def suggests_spread(trials: list["Trial"]) -> bool:
    best = _best(trials)
    return _leaves_steady_noise(best) and (
        best.may_change_spread()
        or (has_covariance(best.form.data) and best.may_change_correlation())
    )


def suggests_distribution(trials: list["Trial"]) -> bool:
    of_means = [trial for trial in trials if not trial.kind.fits_spread]
    return _leaves_steady_noise(_best(of_means)) and _best(trials).may_change_shape()


def is_too_slight_to_see(spread: "Trial", trials: list["Trial"]) -> bool:
    """Whether many changes in spread are found in noise that is tiny beside the steps."""
    best = _best(trials)
    return best.unexplained < _SLIGHT and spread.n_changes > 2 * best.n_changes


def _best(trials: list["Trial"]) -> "Trial":
    return min(trials, key=lambda trial: trial.score)


def _leaves_steady_noise(trial: "Trial") -> bool:
    is_trend = trial.kind.fits_slope and trial.unexplained < 1 - _SLIGHT
    return not (trial.wanders or trial.has_pattern or is_trend)
