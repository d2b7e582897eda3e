"""The table of the models that AutoDetector knows. A new model is a new entry."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from skcpd.base import BaseDetector, Segmentation
from skcpd.compose._choice import charges, hints
from skcpd.compose._choice.form import Form, has_covariance
from skcpd.compose._choice.roughness import roughness_detectors
from skcpd.compose._gradual_steps import GradualSteps
from skcpd.offline import PELT, DeCAFS, PiecewiseLinear, RobustFPOP

if TYPE_CHECKING:
    from skcpd.compose._choice.trial import Trial


@dataclass(frozen=True, eq=False, kw_only=True)
class Kind:
    """One kind of model.

    Attributes
    ----------
    name : str
        What ``model_`` calls it.
    change : str
        What ``summary`` calls its changes.
    subject : str
        What follows "3 changes" in ``explain``.
    detectors : callable
        Gives the unfitted detectors to try on a form of the series.
    is_suggested : callable
        Takes the earlier trials, and says whether this kind is worth trying.
    charge : callable
        BIC's charge for its segmentation; see ``charges``.
    fits_slope, fits_drift, fits_spread, fits_correlation, fits_distribution : bool
        What a segment has beside a level.
    fits_roughness : bool
        Whether it has the size of its noise alone.
    may_step : bool
        Whether a change that is mostly a step in level is reported as one.
    is_penalized : bool
        Whether a penalty decides on its changes, and not a test.
    """

    name: str
    change: str = "level"
    subject: str = "of level"
    detectors: Callable[[Form], list[BaseDetector]] = lambda form: []
    is_suggested: Callable[[list["Trial"]], bool] = lambda trials: False
    charge: Callable[[Segmentation, int, float], float] = charges.for_levels
    fits_slope: bool = False
    fits_drift: bool = False
    fits_spread: bool = False
    fits_correlation: bool = False
    fits_distribution: bool = False
    fits_roughness: bool = False
    may_step: bool = False
    is_penalized: bool = True

    @property
    def varies_within_segments(self) -> bool:
        return self.fits_slope or self.fits_drift


def _of_levels(form: Form) -> list[BaseDetector]:
    return [form.resisting_spikes(PELT()) if form.is_wide else RobustFPOP()]


def _of_gradual_steps(form: Form) -> list[BaseDetector]:
    return [form.resisting_spikes(GradualSteps(PELT()))]


def _of_lines(form: Form) -> list[BaseDetector]:
    return [form.resisting_spikes(PELT("linear")) if form.is_wide else PiecewiseLinear(jumps=True)]


def _of_spread(form: Form) -> list[BaseDetector]:
    return [form.resisting_spikes(PELT("normal" if has_covariance(form.data) else "variance"))]


def _of_distribution(form: Form) -> list[BaseDetector]:
    if form.data.has_missing_cells:
        return [PELT("empirical")]
    return [PELT("empirical"), PELT("rbf")]


# These two are always tried, and first.
NO_CHANGE = Kind(name="no change")
LEVELS = Kind(name="levels", detectors=_of_levels)
SETTLING = Kind(
    name="settling",
    detectors=_of_gradual_steps,
    is_suggested=hints.suggests_settling,
    charge=charges.for_transitions,
)
SLOPES = Kind(
    name="slopes",
    change="slope",
    subject="of slope or level",
    detectors=_of_lines,
    is_suggested=hints.suggests_slopes,
    charge=charges.for_lines,
    fits_slope=True,
    may_step=True,
)
DRIFT = Kind(
    name="drift",
    subject="of level, beside a drift,",
    detectors=lambda form: [DeCAFS()],
    is_suggested=hints.suggests_drift,
    charge=charges.for_drift,
    fits_drift=True,
)
SPREAD = Kind(
    name="spread",
    change="spread",
    subject="of spread or level",
    detectors=_of_spread,
    is_suggested=hints.suggests_spread,
    charge=partial(charges.per_segment, 2),
    fits_spread=True,
    fits_correlation=True,
    may_step=True,
)
ROUGHNESS = Kind(
    name="roughness",
    change="roughness",
    subject="of roughness",
    detectors=roughness_detectors,
    is_suggested=hints.suggests_roughness,
    charge=partial(charges.per_segment, 2),
    fits_spread=True,
    fits_roughness=True,
)
DISTRIBUTION = Kind(
    name="distribution",
    change="distribution",
    subject="of distribution",
    detectors=_of_distribution,
    is_suggested=hints.suggests_distribution,
    charge=partial(charges.per_segment, 3, n_fitted=4),  # the shape is a skew and a tail weight
    fits_spread=True,
    fits_distribution=True,
)
# A waveform has no likelihood, so it competes only among the coarsened models.
SHAPE = Kind(name="shape", change="shape", subject="in the shape of a waveform", is_penalized=False)

# The kinds are tried in this order.
KINDS = {
    kind.name: kind
    for kind in (NO_CHANGE, LEVELS, SETTLING, SLOPES, DRIFT, SPREAD, ROUGHNESS, DISTRIBUTION, SHAPE)
}


def kinds_named(setting: str | Sequence[str]) -> list[Kind] | None:
    """The kinds for a value of the parameter ``kind``, or None for "auto"."""
    if isinstance(setting, str) and setting == "auto":
        return None
    names = [setting] if isinstance(setting, str) else list(setting)
    # The words of `summary` serve too.
    known = {
        kind.change: kind for kind in reversed(KINDS.values()) if kind is not NO_CHANGE
    } | KINDS
    if not names or not all(isinstance(each, str) and each in known for each in names):
        listed = ", ".join(map(repr, KINDS))
        raise ValueError(f'kind must be "auto", or one or a list of {listed}; got {setting!r}.')
    return [known[each] for each in names]
