"""Agreement between true and predicted change points."""

from typing import Any

from numpy.typing import ArrayLike

from skcpd._utils.validation import at_least, check_arguments
from skcpd.metrics._axis import Margin
from skcpd.metrics._truth import Truth


def precision_recall(
    true: Any,
    predicted: ArrayLike,
    margin: Margin = 5,
    *,
    include_start: bool = False,
    index: ArrayLike | None = None,
) -> tuple[float, float]:
    """The share of predictions that are right, and the share of true changes that are found.

    Parameters
    ----------
    true : labels
        Positions, times, a label for each row or a table of regions: see :ref:`label-forms`. A list
        or a dict of those has one entry for each annotator. Precision is then taken against all
        their marks together, and recall is their mean.
    predicted : array-like
        Positions, times or a label for each row. Each change can match only one true change.
    margin : float or duration, default=5
        The largest distance that counts as a match, in rows or as a duration such as ``"2h"``.
        Regions need none.
    include_start : bool, default=False
        Counts position 0 as a change in every set, as van den Burg and Williams (2020) do.
    index : pandas.Index, optional
        That of the series. It is needed where times or a duration meet positions.

    Returns
    -------
    precision, recall : float
        Precision is 1 when nothing is predicted, and recall is 1 when nothing is true.

    Examples
    --------
    >>> from skcpd.metrics import precision_recall
    >>> precision_recall([100, 200], [98, 150, 201, 300])
    (0.5, 1.0)
    >>> precision_recall(["2024-03-07", "2024-05-01"], ["2024-03-08"], margin="2D")
    (1.0, 0.5)
    """
    truth = Truth.read(true, None, index).checked()
    return truth.precision_recall(truth.read_predicted(predicted), margin, include_start)


def f1_score(
    true: Any,
    predicted: ArrayLike,
    margin: Margin = 5,
    *,
    include_start: bool = False,
    index: ArrayLike | None = None,
) -> float:
    """The harmonic mean of :func:`precision_recall`, whose parameters it takes.

    Returns
    -------
    float
        From 0 to 1. It is 1 when both sets are empty, and 0 when just one is.
    """
    truth = Truth.read(true, None, index).checked()
    return truth.f1(truth.read_predicted(predicted), margin=margin, include_start=include_start)


def hausdorff(
    true: Any,
    predicted: ArrayLike,
    n_samples: int | None = None,
    *,
    index: ArrayLike | None = None,
) -> float:
    """The most rows from a change in either set to the nearest in the other.

    It takes the parameters of :func:`covering`, but ``n_samples`` is optional.

    Returns
    -------
    float
        0 when both sets are empty. When just one is, ``n_samples``, or infinity without it.
    """
    truth = Truth.read(true, n_samples, index).checked()
    found = truth.read_predicted(predicted)
    truth.axis.require_rows()
    return truth.hausdorff(found)


def covering(
    true: Any, predicted: ArrayLike, n_samples: int, *, index: ArrayLike | None = None
) -> float:
    """The best Jaccard overlap of each true segment with a predicted one, weighted by its length.

    Parameters
    ----------
    true : labels
        Positions, times or a label for each row: see :ref:`label-forms`. A list or a dict of those
        has one entry for each annotator, over whom the result is averaged.
    predicted : array-like
        Positions, times or a label for each row.
    n_samples : int
        The length of the series.
    index : pandas.Index, optional
        That of the series, which places times.

    Returns
    -------
    float
        Up to 1. An empty set stands for one segment.
    """
    check_arguments("covering", n_samples=(n_samples, at_least(1)))
    truth = Truth.read(true, n_samples, index).checked()
    return truth.covering(truth.read_predicted(predicted))


def rand_index(
    true: Any, predicted: ArrayLike, n_samples: int, *, index: ArrayLike | None = None
) -> float:
    """The share of pairs of samples that both segmentations keep together, or both apart.

    It takes the parameters of :func:`covering`.

    Returns
    -------
    float
        Up to 1. An empty set stands for one segment.
    """
    check_arguments("rand_index", n_samples=(n_samples, at_least(1)))
    truth = Truth.read(true, n_samples, index).checked()
    return truth.rand_index(truth.read_predicted(predicted))
