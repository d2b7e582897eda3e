"""Change-point detection: scikit-learn estimators on Cython kernels."""

from skcpd.offline import RobustFPOP

__version__ = "0.1.0"

__all__ = ["RobustFPOP"]
