"""All optimal segmentations over a range of penalties."""

import copy
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from skcpd._utils.validation import check_parameters
from skcpd.base import Segmentation, SeriesData
from skcpd.penalties import BasePenalty
from skcpd.penalties._criteria import CRITERIA


def final_step(estimator: Any) -> Any:
    """The detector at the end of a pipeline, or the estimator itself."""
    return final_step(estimator[-1]) if isinstance(estimator, Pipeline) else estimator


def transform_up_to_final_step(estimator: Any, X: Any) -> Any:
    """What the detector at the end of a fitted pipeline sees of ``X``."""
    if not isinstance(estimator, Pipeline):
        return X
    for _, step in estimator.steps[:-1]:
        X = X if step is None or isinstance(step, str) else step.transform(X)
    return transform_up_to_final_step(estimator[-1], X)


class PathProblem:
    """A detector that has learned all but its penalty, and the data that reaches it."""

    def __init__(self, estimator: Any, X: ArrayLike, y: Any = None) -> None:
        if not getattr(final_step(estimator), "_is_exact", False):
            raise TypeError(
                "A penalty path needs an exact penalised search (RobustFPOP, PELT or DeCAFS), or a "
                f"Pipeline that ends in one; got {type(final_step(estimator)).__name__}."
            )
        self.estimator = step = clone(estimator)
        self.prefix, self.replaced = "", {}
        while isinstance(step, Pipeline):
            for k, (name, transformer) in enumerate(step.steps[:-1]):
                if isinstance(transformer, BasePenalty):  # the path takes its place
                    step.steps[k] = (name, "passthrough")
                    self.replaced[self.prefix + name] = "passthrough"
                elif transformer is not None and not isinstance(transformer, str):
                    X = transformer.fit_transform(X, y)
            self.prefix, step = f"{self.prefix}{step.steps[-1][0]}__", step[-1]
        self.detector = step.set_params(penalty="bic")
        check_parameters(self.detector)
        self.data: SeriesData = self.detector._read(X, reset=True)
        self.detector._learn(self.data)
        self.n_parameters = self.detector._n_parameters(self.data)
        self.bic = CRITERIA["bic"](max(len(self.data), 2), self.n_parameters)

    def solve(self, penalty: float, data: SeriesData | None = None) -> Segmentation:
        scale = np.atleast_1d(self.detector.scale_)
        return self.detector._segment(data or self.data, scale, np.array([penalty]))

    def fitted_at(self, penalty: float, result: Segmentation) -> Any:
        """The estimator as if fitted with this penalty, without another search."""
        estimator = copy.deepcopy(self.estimator)
        detector = final_step(estimator).set_params(penalty=penalty)
        detector.penalty_, detector.penalty_reason_ = penalty, "Given."
        detector._store(self.data, result)
        return estimator

    def trace(
        self, penalty_range: Any, n_jobs: int | None
    ) -> tuple[pd.DataFrame, list[Segmentation]]:
        """The table of the path, and the segmentation of each row."""
        low, high = _read_range(penalty_range)
        found: dict[int, Any] = {}
        with Parallel(n_jobs=n_jobs, prefer="threads") as parallel:
            ends = parallel(delayed(self.solve)(penalty) for penalty in dict.fromkeys([low, high]))
            found |= {len(result.change_points): result for result in ends}
            n_fits, open_pairs = len(ends), [(min(found), max(found))]
            # Where two optima tie, either one in between is better or there is none.
            while open_pairs := [(few, many) for few, many in open_pairs if many > few + 1]:
                results = parallel(delayed(self.solve)(_tie(found, *pair)) for pair in open_pairs)
                n_fits += len(results)
                pairs, open_pairs = open_pairs, []
                for (few, many), result in zip(pairs, results):
                    if few < (count := len(result.change_points)) < many:
                        found[count] = result
                        open_pairs += [(few, count), (count, many)]

        counts = sorted(found)
        while True:  # one that is optimal at a single penalty only ties with its neighbours
            cuts = np.clip(
                [high, *(_tie(found, *pair) for pair in pairwise(counts)), low], low, high
            )
            widths = (cuts[:-1] - cuts[1:]) / np.maximum(cuts[:-1], 1e-300)
            if len(counts) == 1 or widths.min() > 1e-9:
                break
            del counts[widths.argmin()]
        results = [found[count] for count in counts]
        table = pd.DataFrame(
            {
                "n_change_points": counts,
                "penalty_min": cuts[1:],
                "penalty_max": cuts[:-1],
                "cost": [result.cost for result in results],
                "change_points": [self.data.positions(result.change_points) for result in results],
            }
        )
        table.attrs["n_fits"] = n_fits
        return table, results


def _tie(found: dict[int, Any], few: int, many: int) -> float:
    return max((found[few].cost - found[many].cost) / (many - few), 0.0)


def _read_range(penalty_range: Any) -> tuple[float, float]:
    ends = np.asarray(penalty_range)
    if ends.shape != (2,) or ends.dtype.kind not in "iuf" or not 0 <= ends[0] <= ends[1] < np.inf:
        raise ValueError(
            f"penalty_range must be finite, with 0 <= low <= high; got {penalty_range!r}."
        )
    return float(ends[0]), float(ends[1])


def crops_path(
    detector: Any, X: ArrayLike, penalty_range: tuple[float, float], *, n_jobs: int | None = None
) -> pd.DataFrame:
    """Every segmentation that is optimal for some penalty in a range.

    This is CROPS (Haynes, Eckley and Fearnhead, 2017). It takes at most two fits more than the
    difference in the number of changes between the ends of the range.

    Parameters
    ----------
    detector : RobustFPOP, PELT, DeCAFS, or a Pipeline that ends in one
        It is cloned, and its own penalty ignored.
    X : array-like of shape (n_samples,) or (n_samples, n_columns)
        The series.
    penalty_range : (float, float)
        The lowest and the highest penalty.
    n_jobs : int, optional
        The number of threads.

    Returns
    -------
    DataFrame
        One row per segmentation, fewest changes first: ``n_change_points``, ``penalty_min`` and
        ``penalty_max`` between which it is optimal, ``cost`` without penalties, and
        ``change_points``. ``attrs["n_fits"]`` counts the fits.

    Examples
    --------
    >>> from skcpd import PELT
    >>> from skcpd.model_selection import crops_path
    >>> crops_path(PELT(scale=1), [0, 0, 2, 2, 10, 10], (1, 200))
       n_change_points  penalty_min  penalty_max   cost change_points
    0                0        108.0        200.0  112.0            []
    1                1          4.0        108.0    4.0           [4]
    2                2          1.0          4.0    0.0        [2, 4]
    """
    _read_range(penalty_range)
    return PathProblem(detector, X).trace(penalty_range, n_jobs)[0]
