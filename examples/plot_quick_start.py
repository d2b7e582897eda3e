"""
Quick start
===========

The yearly flow of the Nile dropped when the first Aswan dam was being built. The default detector
finds the year without any setting.
"""

from skcpd import RobustFPOP
from skcpd.datasets import load_nile

model = RobustFPOP().fit(load_nile())
print("Changes:", model.change_times_.tolist())
print(model.segments_)
model.plot()
