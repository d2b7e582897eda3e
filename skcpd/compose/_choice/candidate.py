"""One explanation of a series, and how it fared."""

from dataclasses import dataclass

from skcpd._typing import FloatArray
from skcpd.base import BaseDetector
from skcpd.compose._choice.form import Form
from skcpd.compose._choice.kinds import NO_CHANGE, Kind

_DIGITS = 5


@dataclass(frozen=True, eq=False)
class Candidate:
    """A detector of one form of the series. A lower score is better."""

    kind: Kind
    form: Form
    detector: BaseDetector
    n_changes: int
    score: float
    unexplained: float  # share of the variance
    misfit: str = ""  # why its likelihood is not believed
    wanders: bool = False

    @property
    def name(self) -> str:
        kind = self.kind if self.n_changes else NO_CHANGE
        return self.form.name(kind.name, self.form.has_season)


def as_setting(values: FloatArray) -> float | list[float]:
    """Round a value for each column to a parameter that is short enough to paste."""
    rounded = [float(f"{each:.{_DIGITS}g}") for each in values]
    return rounded if len(rounded) > 1 else rounded[0]
