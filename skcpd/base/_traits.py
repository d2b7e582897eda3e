"""What a detector can take, which is known before it is fitted."""

from dataclasses import dataclass

from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Traits:
    """The capabilities of a detector with its current parameters.

    A wrapper has the traits of the detector inside it, however deep that is.

    Attributes
    ----------
    name : str
        What an error about the input calls the detector.
    several_columns : bool
        Whether it accepts more than one column.
    missing_cells : bool
        Whether it uses the rows that lack some of their values.
    given_scale : array-like or None
        The noise scale, if the user has set one.
    penalty_column : bool
        Whether the last column of the input is a penalty.
    periodic : bool
        Whether rows have a phase, so that two parts cannot be joined where they merely look alike.
    counts_changes : bool
        Whether it is told the number of changes, which holds only for the whole series.
    weights : bool
        Whether its rows may have weights, if its cost allows.
    """

    name: str
    several_columns: bool
    missing_cells: bool
    given_scale: ArrayLike | None = None
    penalty_column: bool = False
    periodic: bool = False
    counts_changes: bool = False
    weights: bool = False
