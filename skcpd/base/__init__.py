"""The contract that every detector follows, and the three objects behind it.

Only the names in ``__all__`` are public. The others serve this library's own detectors, and may
change in any release.
"""

from skcpd._input import SeriesData
from skcpd.base._carrying import NOISE_BLOCK as NOISE_BLOCK
from skcpd.base._carrying import Carried as Carried
from skcpd.base._carrying import later_noise as later_noise
from skcpd.base._columnwise import ColumnwiseDetector
from skcpd.base._columnwise_model import ColumnwiseSegmentation
from skcpd.base._detector import PLAIN_FITS as PLAIN_FITS
from skcpd.base._detector import BaseDetector
from skcpd.base._detector import weighted_fit as weighted_fit
from skcpd.base._diagnosis import residual_display as residual_display
from skcpd.base._fit import Fit as Fit
from skcpd.base._fit import Step as Step
from skcpd.base._fitter import Fitter as Fitter
from skcpd.base._fitter import fit_of as fit_of
from skcpd.base._fitter import fitter_of as fitter_of
from skcpd.base._fitter import read_later as read_later
from skcpd.base._fitter import training_labels as training_labels
from skcpd.base._fitter import training_series as training_series
from skcpd.base._fitter import traits_of as traits_of
from skcpd.base._folds import SHUFFLED_ROWS as SHUFFLED_ROWS
from skcpd.base._folds import Joined as Joined
from skcpd.base._folds import join_fold as join_fold
from skcpd.base._levels import LevelModel
from skcpd.base._model import Evidence, SegmentModel, Unwrapped
from skcpd.base._noise import NoiseModel
from skcpd.base._noise_fit import fit_residuals as fit_residuals
from skcpd.base._penalized import PenalizedDetector
from skcpd.base._penalty.automatic import automatic_penalty, long_run_scale
from skcpd.base._penalty.choice import PenaltyChoice
from skcpd.base._penalty.choice import penalty_at_scale as penalty_at_scale
from skcpd.base._penalty.choice import row_penalties as row_penalties
from skcpd.base._penalty.comparison import FOR_STEPS as FOR_STEPS
from skcpd.base._penalty.given import MultipleOfAuto as MultipleOfAuto
from skcpd.base._penalty.inflation import Inflation
from skcpd.base._problem import PenalizedProblem, Problem
from skcpd.base._problem import search_under_auto as search_under_auto
from skcpd.base._reading import read_input as read_input
from skcpd.base._reading import refuses_weights as refuses_weights
from skcpd.base._regression_errors import Errors as Errors
from skcpd.base._regression_errors import RegressionErrors as RegressionErrors
from skcpd.base._regression_errors import inflation_across_time as inflation_across_time
from skcpd.base._regression_errors import noise_around as noise_around
from skcpd.base._scaling import learn_scale as learn_scale
from skcpd.base._scaling import search_scale as search_scale
from skcpd.base._scan import Scan as Scan
from skcpd.base._scan import distinct_readings as distinct_readings
from skcpd.base._scan import warn_if_dependent as warn_if_dependent
from skcpd.base._score import score_of as score_of
from skcpd.base._segmentation import Segmentation
from skcpd.base._simulator import Simulator
from skcpd.base._stuck import warn_if_stuck as warn_if_stuck
from skcpd.base._summary import interval_times as interval_times
from skcpd.base._summary import summary_table as summary_table
from skcpd.base._traits import Traits as Traits
from skcpd.base._update import summary_with_finality as summary_with_finality
from skcpd.base._update import table_with_finality as table_with_finality
from skcpd.base._update import update as update

__all__ = [
    "BaseDetector",
    "ColumnwiseDetector",
    "ColumnwiseSegmentation",
    "Evidence",
    "Inflation",
    "LevelModel",
    "NoiseModel",
    "PenalizedDetector",
    "PenalizedProblem",
    "PenaltyChoice",
    "Problem",
    "SegmentModel",
    "Segmentation",
    "SeriesData",
    "Simulator",
    "Unwrapped",
    "automatic_penalty",
    "long_run_scale",
]
