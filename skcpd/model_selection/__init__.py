"""Choosing a penalty or a model from the data."""

from skcpd.model_selection._compare_decafs import compare_decafs_models
from skcpd.model_selection._label_search import LabelSearchCV
from skcpd.model_selection._path import crops_path
from skcpd.model_selection._search import CROPSSearchCV
from skcpd.model_selection._split import InterleavedKFold

__all__ = [
    "CROPSSearchCV",
    "InterleavedKFold",
    "LabelSearchCV",
    "compare_decafs_models",
    "crops_path",
]
