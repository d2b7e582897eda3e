"""The result of AutoDetector in words."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skcpd._input import time_index
from skcpd._numerics.segments import segment_means
from skcpd.base import BaseDetector, Fit
from skcpd.compose._choice.changes import correlation_change, effects, is_paid_jump, segment_spreads
from skcpd.compose._choice.kinds import Kind
from skcpd.compose._choice.wording import SPANS, counted, from_to, number, period_in_words, when

_MOST_CHANGES, _MOST_COLUMNS = 3, 3  # the most that a sentence names


def explanation(detector: BaseDetector, kind: Kind, fit: Fit, is_line: bool, wanders: bool) -> str:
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
    elif is_line:
        line = "an exponential" if is_log else "a straight"
        sentences = [f"No change in {rows}: no bend or jump stands out from {line} trend."]
    elif wanders:
        sentences = [f"No change in {rows}: the level only wanders."]
    else:
        sentences = [f"No change in {rows}."]
    if len(periods := getattr(detector, "period_times_", ())):
        named = " and ".join(period_in_words(each) for each in periods)
        sentences.append(f"A season of {named} is allowed for.")
    if is_log:
        sentences.append("The noise grows with the level, so the logarithm is modelled.")
    return " ".join([*sentences, *_reasons(detector.candidates_, detector.sensitivity)])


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


def _reasons(candidates: pd.DataFrame, sensitivity: float) -> list[str]:
    best = candidates.iloc[0]
    if best["judged_by"] == "likelihood":
        reasons = ["The most likely model leaves plain noise, so every significant change counts."]
    else:
        misfit = candidates.loc[candidates["judged_by"] == "likelihood", "misfit"].iloc[0]
        reasons = [
            f"Even the most likely model is not exact, as {misfit}. So a change counts only if it "
            "is large as well as significant; a higher sensitivity shows smaller ones."
        ]
    rivals = candidates[
        (candidates["judged_by"] == best["judged_by"]) & (candidates["model"] != best["model"])
    ]
    if len(rivals):
        reasons.append(f'The next best model is "{rivals["model"].iloc[0]}".')
    if sensitivity != 1:
        reasons.append(f"The sensitivity is then set to {sensitivity:g}.")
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
        return f"the level{owner} {from_to(after - step, after)}"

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
        spreads = segment_spreads(data, result)[k : k + 2, j]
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
        """Say how the slope of column j changes, per a unit that suits the spacing of the rows."""
        data, lines, k = self.fit.data, self.fit.core, self.k
        if lines.parts:
            lines, j = lines.parts[j], 0
            k = int(np.searchsorted(lines.change_points(), self.row["position"]))
        names = [name for name in lines.result.parameters if name.startswith("slope")]
        slopes, unit = lines.result.parameters[names[j]][k : k + 2], "row"
        index = time_index(data.index)
        # PiecewiseLinear, which fits one column at a time, ignores an index that goes back.
        is_joint = lines.data.n_columns > 1
        uses_index = index is not None and (is_joint or index.is_monotonic_increasing)
        if uses_index and isinstance(index, (pd.DatetimeIndex, pd.TimedeltaIndex)):
            spacing = np.ptp(data.times()) / max(len(data) - 1, 1)
            unit = next((name for name, span in SPANS.items() if span < 15 * spacing), "second")
            slopes = slopes * SPANS[unit]
        elif uses_index and not np.array_equal(np.diff(data.times()), np.diff(data.positions())):
            unit = "unit of the index"
        if self.is_log:
            return f"goes from {np.expm1(slopes[0]):+.3%} to {np.expm1(slopes[1]):+.3%} per {unit}"
        return f"{from_to(*slopes)} per {unit}"


# The keys are the values of `Kind.change`.
_DESCRIPTIONS = {
    "level": _Change.of_level,
    "slope": _Change.of_slope,
    "spread": _Change.of_spread,
    "distribution": _Change.of_distribution,
    "shape": _Change.of_shape,
}
