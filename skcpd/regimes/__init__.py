"""Recurring kinds of segment, and forecasts from how they follow each other."""

from skcpd.regimes._clustering import RegimeClustering
from skcpd.regimes._semi_markov import Forecast, SemiMarkovModel

__all__ = ["Forecast", "RegimeClustering", "SemiMarkovModel"]
