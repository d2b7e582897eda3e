"""The result of AutoDetector in words."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from skcpd._input import time_index
from skcpd._numerics.segments import segment_means
from skcpd.base import BaseDetector, Fit
from skcpd.compose._choice.changes import correlation_change, effects, is_paid_jump, spreads_of
from skcpd.compose._choice.form import magnitudes
from skcpd.compose._choice.kinds import Kind
from skcpd.compose._choice.reading import Reading
from skcpd.compose._choice.wording import (
    PERIOD_NAMES,
    SPANS,
    counted,
    from_to,
    number,
    period_in_words,
    when,
)
from skcpd.compose._roughness import RoughnessStep

_MOST_CHANGES, _MOST_COLUMNS = 3, 3  # the most that a sentence names
_MOST_ALTERNATIVES = 3
_PARTS = 10
_CLOSE = 6.0  # in deviance; a wider gap is strong evidence (Kass and Raftery, 1995)
_UNITS_IN_SPAN = 4  # slopes are told per the longest unit of which the series spans so many


class Story(NamedTuple):
    """What the words need of the choice, beside its table."""

    is_line: bool = False
    wanders: bool = False
    is_white: bool = False
    other_kinds: tuple[tuple[str, float], ...] = ()  # each with how far behind it is
    quiet_kind: str = "levels"  # what the chosen detector looks for, even if it found no change

    @classmethod
    def of(cls, reading: Reading) -> "Story":
        best, others = reading.best, reading.other_kinds(_MOST_ALTERNATIVES)
        return cls(best.kind.fits_slope, best.wanders, best.is_white, tuple(others.items()))


def explanation(detector: BaseDetector, kind: Kind, fit: Fit, story: Story) -> str:
    """The sentences of ``explain`` for a fitted AutoDetector."""
    count, rows = len(fit.result.change_points), counted(fit.data.n_samples, "row")
    is_log = detector.model_.endswith("log scale")
    if count:
        table, own = detector.summary(), detector.detector_.summary()
        subject = "" if (table["kind"] == "season").any() else f" {kind.subject}"
        sentences = [f"{counted(count, 'change')}{subject} in {rows}."]
        if count > _MOST_CHANGES:
            sentences.append("The strongest follow.")
        for k in sorted(table["strength"].nlargest(_MOST_CHANGES).index):
            change = _Change(kind, fit, k, table.iloc[k], own.iloc[k], is_log)
            parts = (
                []
                if change.row["kind"] == "season"
                else [_DESCRIPTIONS[change.row["kind"]](change)]
            )
            what = ", and ".join(parts + _of_season(change.row))
            sentences.append(f"{when(fit.data, change.row['position'])} {what}.")
        sentences += _how_sure(table["pvalue"])
    else:
        sentences = [f"No change in {rows}{_instead(fit, story, is_log)}."]
    if len(periods := getattr(detector, "period_times_", ())):
        named = " and ".join(period_in_words(each) for each in periods)
        sentences.append(f"A season of {named} is allowed for.")
    if is_log:
        sentences.append("The noise grows with the level, so the logarithm is modelled.")
    return " ".join([*sentences, *_reasons(detector.candidates_, detector.sensitivity, story)])


def _instead(fit: Fit, story: Story, is_log: bool) -> str:
    """What a series without a change does. Of several columns, it tells the one that moves most."""
    while fit.inner is not None and not isinstance(fit.step, RoughnessStep):
        fit = fit.inner
    data = fit.data
    z = (data.values / 2 - (units := magnitudes(data.values))[0] / 2) / np.where(
        units[1] > 0, units[1] / 2, 1
    )
    part = max(len(data) // _PARTS, 1)
    ends = [pd.DataFrame(each).median().fillna(0).to_numpy() for each in (z[:part], z[-part:])]
    j = int(np.abs(ends[1] - ends[0]).argmax())
    owner = f" of {data.column_names[j]!r}" if data.n_columns > 1 else ""
    first, last = (units[0][j] + units[1][j] * each[j] for each in ends)
    if story.is_line:
        slope = slopes_in_words(fit, j, np.s_[:1], is_log)
        line = "an exponential" if is_log else "a straight"
        return f": no bend or jump stands out from {line} trend, whose slope{owner} is {slope}"
    if not story.wanders and abs(ends[1][j] - ends[0][j]) < 1:
        return ""
    first, last = np.exp([first, last]) if is_log else (first, last)
    column = pd.Series(z[:, j]).dropna().to_numpy()
    is_smooth = len(column) > 2 and np.var(np.diff(column, 2)) < np.var(np.diff(column)) / 2
    how = "follows a smooth curve" if is_smooth else "only wanders"
    span = "From the first tenth of the rows to the last"
    return f": the level{owner} {how}. {span}, it {from_to(first, last)}"


def _of_season(row: pd.Series) -> list[str]:
    if not (what := row.get("season")):
        return []
    if what == "moves":
        delay = row["season_delay"]
        return [f"the season comes {abs(delay):.2g} row(s) {'later' if delay > 0 else 'earlier'}"]
    if what in ("grows", "shrinks"):
        return [f"the season {what} by {abs(row['season_ratio'] - 1):.0%}"]
    return [f"the season {what}"]


def _how_sure(pvalues: pd.Series) -> list[str]:
    if pvalues.isna().any():
        return ["This model gives no p-values."]
    if len(pvalues) == 1:
        return [f"Its p-value is {pvalues.iloc[0]:.1g}."]
    return [f"{(pvalues < 0.05).sum()} of the {len(pvalues)} have a p-value under 0.05."]


def _reasons(candidates: pd.DataFrame, sensitivity: float, story: Story) -> list[str]:
    if sensitivity != 1:
        return [f"The model's own bar for a change is divided by the sensitivity, {sensitivity:g}."]
    if misfit := next(
        (each for each in candidates["misfit"] if each not in ("", "not checked")), ""
    ):
        reasons = [
            f"Even the most likely model is not exact, as {misfit}. So a change counts only if it "
            "is large or clean as well as significant; a higher sensitivity shows smaller ones."
        ]
    elif story.is_white:
        reasons = ["The most likely model leaves plain noise, so every significant change counts."]
    else:
        reasons = ["The noise depends on its own past, and a change must stand out from that."]
    for name, behind in story.other_kinds[:1]:
        if behind < _CLOSE:
            reasons.append(f'The choice was close: "{name}" fits about as well; see alternatives_.')
        else:
            reasons.append(f'The next best reading is "{name}".')
    return reasons


@dataclass(frozen=True, eq=False)
class _Change:
    """Change number ``k`` of a fit, with its row in the summary and in the chosen detector's."""

    kind: Kind
    fit: Fit
    k: int
    row: pd.Series
    own_row: pd.Series
    is_log: bool

    def of_level(self) -> str:
        j, owner = self._column(is_step=True)
        if self.kind.varies_within_segments:
            return f"the level{owner} {self._jump(j)}"
        step, after = self.fit.result.steps()[self.k, j], self.fit.result.levels[self.k + 1, j]
        duration = self.row.get("duration", 0)
        over = f" over {counted(duration, 'row')}" if duration else ""
        return f"the level{owner} {from_to(after - step, after)}{over}"

    def of_roughness(self) -> str:
        columns = self.fit.result.parameters.values()
        moves = np.column_stack(list(columns))[self.k : self.k + 2]
        j = int(
            np.nan_to_num(
                np.abs(moves[1] - moves[0]) / np.maximum(moves.sum(axis=0), 1e-300)
            ).argmax()
        )
        owner = f" of {self.fit.data.column_names[j]!r}" if moves.shape[1] > 1 else ""
        return f"the mean move{owner} from row to row {from_to(*moves[:, j])}"

    def of_slope(self) -> str:
        j, owner = self._column(is_step=False)
        bend = f"the slope{owner} {self._slopes(j)}"
        # Only a step that the detector has paid for is named beside the change of slope.
        return f"{bend}, and the level {self._jump(j)}" if is_paid_jump(self.own_row) else bend

    def of_spread(self) -> str:
        data, result, k = self.fit.data, self.fit.result, self.k
        if data.n_columns > 1 and (words := correlation_change(self.kind, data, result, k)):
            return words
        j, owner = self._column(is_step=False)
        spreads = spreads_of(data, result)[k : k + 2, j]
        return f"the standard deviation{owner} {from_to(*spreads)}"

    def of_distribution(self) -> str:
        data = self.fit.data
        if data.n_columns > 1:
            return f"the distribution changes{self._in_columns()}"
        means = segment_means(data.values, self.fit.result.bounds(len(data)))
        return f"the distribution changes, and the mean {from_to(*means[self.k : self.k + 2, 0])}"

    def of_shape(self) -> str:
        return f"the shape changes{self._in_columns()}"

    def _column(self, is_step: bool) -> tuple[int, str]:
        """The column with the largest step or the largest other effect, and the words for it."""
        data = self.fit.data
        if data.n_columns == 1:
            return 0, ""
        steps, other = effects(self.kind, data, self.fit.result)
        j = int(np.abs((steps if is_step else other)[self.k]).argmax())
        return j, f" of {data.column_names[j]!r}"

    def _in_columns(self) -> str:
        names = [repr(str(name)) for name in self.row.get("columns", ())[:_MOST_COLUMNS]]
        return f" in {', '.join(names)}" if names else ""

    def _jump(self, j: int) -> str:
        step = self.fit.result.steps()[self.k, j]
        return f"{'jumps up' if step > 0 else 'drops'} by {number(abs(step))}"

    def _slopes(self, j: int) -> str:
        lines, k = self.fit.core, self.k
        if lines.parts:
            k = int(np.searchsorted(lines.parts[j].change_points(), self.row["position"]))
        return slopes_in_words(lines, j, np.s_[k : k + 2], self.is_log)


def slopes_in_words(lines: Fit, j: int, segments: slice, is_log: bool) -> str:
    """One slope of column j, or how it changes, per a unit that suits the spacing of the rows."""
    data = lines.data
    if lines.parts:
        lines, j = lines.parts[j], 0
    names = [name for name in lines.result.parameters if name.startswith("slope")]
    slopes, unit = lines.result.parameters[names[j]][segments], "row"
    index = time_index(data.index)
    # PiecewiseLinear, which fits one column at a time, ignores an index that goes back.
    is_joint = lines.data.n_columns > 1
    uses_index = index is not None and (is_joint or index.is_monotonic_increasing)
    if uses_index and isinstance(index, (pd.DatetimeIndex, pd.TimedeltaIndex)):
        span = np.ptp(data.times())
        unit = next(
            (name for name, each in SPANS.items() if _UNITS_IN_SPAN * each <= span), "second"
        )
        slopes = slopes * SPANS[unit]
    elif uses_index and isinstance(index, pd.PeriodIndex):
        unit = PERIOD_NAMES.get(index.freqstr.partition("-")[0], "period")
    elif uses_index and not np.array_equal(np.diff(data.times()), np.diff(data.positions())):
        unit = "unit of the index"
    if is_log:
        shares = " to ".join(f"{each:+.3%}" for each in np.expm1(slopes))
        return f"goes from {shares} per {unit}" if len(slopes) > 1 else f"{shares} per {unit}"
    return f"{from_to(*slopes) if len(slopes) > 1 else number(slopes[0])} per {unit}"


# The keys are the values of `Kind.change`.
_DESCRIPTIONS = {
    "level": _Change.of_level,
    "slope": _Change.of_slope,
    "spread": _Change.of_spread,
    "roughness": _Change.of_roughness,
    "distribution": _Change.of_distribution,
    "shape": _Change.of_shape,
}
