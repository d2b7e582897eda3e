"""One explanation of a series, and how it fared."""

from dataclasses import dataclass

from skcpd.compose._choice.kinds import NO_CHANGE, Kind
from skcpd.compose._choice.trial import Trial


@dataclass(frozen=True, eq=False)
class Candidate:
    """A trial under the criterion of the choice, in units of deviance. A lower score is better."""

    trial: Trial
    score: float
    unexplained: float  # share of the variance

    @property
    def kind(self) -> Kind:
        return self.trial.kind if self.trial.n_changes else NO_CHANGE

    @property
    def name(self) -> str:
        return self.trial.form.name(self.kind.name, self.trial.form.has_season)
