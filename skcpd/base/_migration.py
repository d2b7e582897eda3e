"""Bringing the state of a detector that an earlier release stored up to the current format."""

from typing import TYPE_CHECKING

import numpy as np

from skcpd.base._penalty.choice import PenaltyChoice

if TYPE_CHECKING:
    from skcpd.base._detector import BaseDetector

# What is stored is private, and a migration rewrites it.
# ruff: noqa: SLF001


def migrate(detector: "BaseDetector", version: int) -> None:
    """Gather into a Fit what formats 1 and 2 held in separate attributes.

    The learned settings stay. Where format 1 lacks one, the default of the class says what that
    release did: it followed no local scale, and left out no outliers.
    """
    state = detector.__dict__
    data, result = state.pop("_data", None), state.pop("_result", None)
    phi, is_limited = state.pop("_phi", 0.0), state.pop("_is_limited", False)
    if "penalty_reason_" in state:
        penalty, scale = state["penalty_"], np.array(state["scale_"], ndmin=1)
        reason = state["penalty_reason_"]
        detector._penalty_choice = PenaltyChoice(penalty, scale, reason, phi, None, is_limited)
    if result is None or "change_points_" not in state:
        return
    detector._fit_record = fit = detector._make_fitter(data).restore(data, result)
    if version == 1:
        for name, column in result.segment_columns(data).items():
            if name not in detector.segments_:
                detector.segments_[name] = column
        for name, value in detector._fitted_attributes(fit).items():
            state.setdefault(name, value)
