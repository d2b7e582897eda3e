"""Tests for a single change: did it change at all, where, and how sure are we?"""

from skcpd.stats._change_test import ChangeTestResult, change_test
from skcpd.stats._esac import ESACStatistic
from skcpd.stats._intervals import change_intervals
from skcpd.stats._power import power_study
from skcpd.stats._procedures import STATISTICS
from skcpd.stats._sic import sic_critical_value
from skcpd.stats._statistics import SplitStatistic

__all__ = [
    "STATISTICS",
    "ChangeTestResult",
    "ESACStatistic",
    "SplitStatistic",
    "change_intervals",
    "change_test",
    "power_study",
    "sic_critical_value",
]
