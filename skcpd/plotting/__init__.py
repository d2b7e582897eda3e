"""Pictures of results. They need matplotlib, from the ``plot`` extra."""

from skcpd.plotting._scree import ScreeDisplay
from skcpd.plotting._segmentation import SegmentationDisplay

__all__ = ["ScreeDisplay", "SegmentationDisplay"]
