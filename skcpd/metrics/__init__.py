"""Agreement between a segmentation and the truth, from one annotator or several."""

from skcpd.metrics._positions import change_points_to_labels, labels_to_change_points
from skcpd.metrics._scorer import DEFAULT_SCORER as DEFAULT_SCORER
from skcpd.metrics._scorer import Scorer as Scorer
from skcpd.metrics._scorer import get_scorer_names, make_scorer
from skcpd.metrics._scorer import read_truths as read_truths
from skcpd.metrics._scores import covering, f1_score, hausdorff, precision_recall, rand_index
from skcpd.metrics._truth import Truth as Truth

__all__ = [
    "change_points_to_labels",
    "covering",
    "f1_score",
    "get_scorer_names",
    "hausdorff",
    "labels_to_change_points",
    "make_scorer",
    "precision_recall",
    "rand_index",
]
