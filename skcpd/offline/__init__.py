"""Detectors that see the whole series at once."""

from skcpd.offline._robust_fpop import RobustFPOP

__all__ = ["RobustFPOP"]
