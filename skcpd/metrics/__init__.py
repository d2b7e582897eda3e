"""Agreement between a segmentation and the truth, from one annotator or several."""

from skcpd.metrics._positions import change_points_to_labels, labels_to_change_points
from skcpd.metrics._scorer import SCORERS, make_scorer
from skcpd.metrics._scores import covering, f1_score, hausdorff, precision_recall, rand_index

__all__ = [
    "SCORERS",
    "change_points_to_labels",
    "covering",
    "f1_score",
    "hausdorff",
    "labels_to_change_points",
    "make_scorer",
    "precision_recall",
    "rand_index",
]
