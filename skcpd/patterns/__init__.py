"""What the operators changed, and what came before a change in the output."""

from skcpd.patterns._motifs import MotifFinder
from skcpd.patterns._optigrid import OptiGrid
from skcpd.patterns._sequences import frequent_sequences
from skcpd.patterns._steps import StepDiscretizer

__all__ = ["MotifFinder", "OptiGrid", "StepDiscretizer", "frequent_sequences"]
