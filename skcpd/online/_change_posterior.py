"""The posterior of the changes, given the whole series."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcpd._typing import Canvas, FloatArray, IntArray, Seed
from skcpd._utils.docstrings import with_shared_entries
from skcpd._utils.random import make_rng
from skcpd._utils.validation import PROBABILITY, at_least, between, check_arguments, one_of
from skcpd.base import (
    BaseDetector,
    Fit,
    Segmentation,
    SeriesData,
    fit_of,
    read_later,
    summary_table,
)
from skcpd.online._bocpd_priors import check_domain, model_names, read_prior
from skcpd.online._kernels.run_length import layout
from skcpd.online._posterior.band import credible_band
from skcpd.online._posterior.learning import Posterior, learn
from skcpd.online._posterior.model import PosteriorModel, PosteriorSegmentation, at_every_row
from skcpd.online._posterior.series import Posed, Series, Settings
from skcpd.online._posterior.sweeps import Sweeps
from skcpd.plotting import PosteriorDisplay

_MOST_ENTRIES = 2 * 10**7  # of rows times squared columns; the saved tables then take up to 5 GB


@with_shared_entries
class ChangePosterior(BaseDetector):
    """The probability of a change at every row, given the whole series (Fearnhead, 2006).

    It sums over all segmentations, with the segment models of :class:`BOCPD` and no sampler.
    ``change_points_`` is the most probable segmentation. See :doc:`/methods/posterior`.

    Parameters
    ----------
    model : str, default="normal"
        What holds within a segment. ``"normal"``: a mean and a variance or, for several columns, a
        covariance. ``"robust"``: the same for one column, with 2% of outliers. ``"trend"``: a
        straight line. ``"ar"``: an autoregression. ``"poisson"`` and ``"bernoulli"``: counts and
        events. Spikes of one or two rows are set aside under each.
    hazard : float or "auto", default="auto"
        The chance that an observed row starts a new segment.
    phi : float or "auto", default="auto"
        The autocorrelation of the noise, from 0 to below 1. For counts, ``"auto"`` allows for
        overdispersion too. ``"ar"`` and ``"bernoulli"`` take none.
    prior : dict, optional
        Entries as in :class:`BOCPD`. The others are learned.
    order : int, default=1
        The number of lags for ``"ar"``.

    Attributes
    ----------
    change_probability_ : ndarray of shape (n_samples,)
        The probability that a segment starts at each row; 0 at missing rows. Its sum over a stretch
        is the expected number of changes there.
    posterior_mean_ : ndarray of shape (n_samples,) or (n_samples, n_columns)
        The level of each row, averaged over all segmentations.
    hazard_, phi_ : float
        Those in force.
    prior_ : dict
        The prior for the training series.
    outliers_ : ndarray of bool
        The spikes.

    See Also
    --------
    BOCPD : The same models on a live stream.
    RobustFPOP : One segmentation, far faster.

    References
    ----------
    Fearnhead, P. (2006). Exact and efficient Bayesian inference for multiple changepoint problems.
    *Statistics and Computing*, 16, 203-213.

    Examples
    --------
    >>> from skcpd import ChangePosterior
    >>> from skcpd.datasets import load_nile
    >>> model = ChangePosterior().fit(load_nile())
    >>> model.change_times_.tolist(), model.change_probability_[26:30].round(1)
    ([1899], array([0.1, 0.1, 0.8, 0. ]))
    """

    _multivariate = True
    _parameter_constraints = {
        "model": [one_of(*layout.MODEL_CODES)],
        "hazard": [between(1e-100, 1, "left"), one_of("auto")],
        "phi": [between(0, 1, "left"), one_of("auto")],
        "prior": [Mapping, None],
        "order": [at_least(1, at_most=layout.MAX_DIMENSION - 1)],
    }

    def __init__(
        self,
        model: str = "normal",
        *,
        hazard: float | str = "auto",
        phi: float | str = "auto",
        prior: Mapping[str, ArrayLike] | None = None,
        order: int = 1,
    ) -> None:
        self.model = model
        self.hazard = hazard
        self.phi = phi
        self.prior = prior
        self.order = order

    def takes_several_columns(self) -> bool:
        return self.model in ("normal", "multivariate")

    def _learn(self, data: SeriesData) -> None:
        [name] = model_names(self.model, data.n_columns)
        if name in ("ar", "bernoulli") and self.phi not in ("auto", 0):
            raise ValueError(f"model={name!r} takes no phi; got {self.phi!r}.")
        prior = read_prior(name, self.prior, data.n_columns)
        given = {key: prior[key] for key in self.prior or {}}
        self._settings = Settings(name, self.order if name == "ar" else 1, given)

    def _series(self, data: SeriesData) -> Series:
        check_domain(self._settings.model, data.values, data.positions())
        size = max(data.n_columns, self._settings.order)
        if len(data) * size**2 > _MOST_ENTRIES:
            raise ValueError(
                f"ChangePosterior takes up to {_MOST_ENTRIES // size**2:,} rows with {size} "
                f"column(s) or lag(s); got {len(data):,}. Fit parts of the series, or use PELT."
            )
        return Series.of(data, self._settings)

    def _tune_settings(self, data: SeriesData) -> Segmentation:
        hazard, phi = (None if isinstance(p, str) else float(p) for p in (self.hazard, self.phi))
        series = self._series(data)
        self._settings = learn(series, self._settings, hazard, phi)
        posterior = Posterior.of(series, self._settings)
        self.prior_ = posterior.posed.reported_prior()
        self.hazard_, self.phi_ = float(self._settings.hazard), float(self._settings.phi)
        return PosteriorSegmentation.of(data, posterior)

    def _search(self, data: SeriesData) -> Segmentation:
        return PosteriorSegmentation.of(data, Posterior.of(self._series(data), self._settings))

    def _segment_model(self, data: SeriesData) -> PosteriorModel:
        return PosteriorModel(self._settings.n_parameters, False, settings=self._settings)

    def _misfit_of(self, fit: Fit) -> str | None:
        return vars(fit.result).get("misfit")

    def _posed(self, X: ArrayLike | None) -> tuple[SeriesData, Posed]:
        data = self._fitted().data if X is None else read_later(self, X)
        return data, Posed(self._series(data), self._settings)

    def _sweeps(self, X: ArrayLike | None) -> tuple[SeriesData, Sweeps]:
        data, posed = self._posed(X)
        return data, Sweeps(posed.filter, len(data), self._settings.hazard)

    def predict_change_probability(self, X: ArrayLike) -> FloatArray:
        """``change_probability_`` for another series, with the learned hazard and noise."""
        return fit_of(self, X).own_attributes()["change_probability_"]

    def count_probabilities(self, *, X: ArrayLike | None = None) -> pd.Series:
        """The posterior of the number of changes, in the training series or in ``X``.

        Returns
        -------
        Series
            The probability of each number, from 0 to the last that has any.
        """
        counts = pd.Series(self._sweeps(X)[1].counts(), name="probability")
        return counts.rename_axis("n_change_points")

    def sample_change_points(
        self, n_draws: int = 1, *, X: ArrayLike | None = None, random_state: Seed = None
    ) -> list[IntArray]:
        """Draw whole segmentations from the posterior, independently.

        Parameters
        ----------
        n_draws : int, default=1
            How many.
        X : array-like, optional
            By default the series from ``fit``.
        random_state : int, Generator or RandomState, optional
            The seed.

        Returns
        -------
        list of ndarray
            The change points of each draw.
        """
        check_arguments("sample_change_points", n_draws=(n_draws, at_least(1)))
        data, sweeps = self._sweeps(X)
        starts = sweeps.draws(n_draws, make_rng(random_state)) % len(data)
        draws = np.split(data.positions(starts), np.flatnonzero(starts == 0)[1:])
        return [each[1:] for each in draws]

    def credible_band(
        self, alpha: float = 0.05, *, X: ArrayLike | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """The central interval for the level of each row, from 1,000 draws with a fixed seed.

        Parameters
        ----------
        alpha : float, default=0.05
            One minus the probability that it holds the level, at each row on its own.
        X : array-like, optional
            By default the series from ``fit``.

        Returns
        -------
        lower, upper : ndarray, shaped like ``posterior_mean_``
        """
        check_arguments("credible_band", alpha=(alpha, PROBABILITY))
        data, posed = self._posed(X)
        lower, upper = credible_band(posed, alpha)
        return at_every_row(data, lower), at_every_row(data, upper)

    def summary(self, alpha: float = 0.05, *, X: ArrayLike | None = None) -> pd.DataFrame:
        """The usual table, in which ``saving`` is twice the log Bayes factor.

        Its last column, ``probability``, is the sum of ``change_probability_`` from ``lower`` to
        ``upper``, and at most 1.
        """
        check_arguments("summary", alpha=(alpha, PROBABILITY))
        fit = fit_of(self, X)
        table, totals = (
            summary_table(fit, alpha),
            fit.own_attributes()["change_probability_"].cumsum(),
        )
        inside = totals[table["upper"]] - totals[table["lower"] - 1]
        return table.assign(probability=inside.clip(0, 1))

    def plot(self, X: ArrayLike | None = None, ax: Canvas = None) -> PosteriorDisplay:
        """Draw the data with its posterior mean and 95% band, above the probability of a change.

        Parameters
        ----------
        X : array-like, optional
            By default the series from ``fit``.
        ax : matplotlib Axes or sequence of Axes, optional
            Where to draw: one per column and, for the probability, one more.

        Returns
        -------
        PosteriorDisplay
        """
        fit = fit_of(self, X)
        own, parts = fit.own_attributes(), fit.drawing()
        parts["signal"] = own["posterior_mean_"].reshape(parts["data"].shape)
        band = np.reshape(self.credible_band(X=X), (2, *parts["data"].shape))
        return PosteriorDisplay(**parts, probability=own["change_probability_"], band=band).plot(ax)
