"""SeasonalDetector beside Rbeast, and beside a plain fit of a million samples."""

from common import MILLION, race, report, steps  # isort: skip

import numpy as np
import pandas as pd
import Rbeast

from skcpd import RobustFPOP, SeasonalDetector
from skcpd.metrics import f1_score


def daily(n):
    return 5 * np.sin(2 * np.pi * np.arange(n) / 24)


if __name__ == "__main__":
    truth = [2000, 4500, 7000]
    x = np.repeat([0, 2, 0, 2], np.diff([0, *truth, 8760])) + daily(8760)
    x += np.random.default_rng(0).normal(size=8760)
    quiet = {"quiet": True, "print_param": False, "print_progress": False}
    times, (ours, theirs) = race(
        lambda: SeasonalDetector().fit(x).change_points_,
        lambda: Rbeast.beast(x, period=24, mcmc_seed=1, **quiet).trend,
        repeats=2,
    )
    scores = [f1_score(truth, each) for each in (ours, theirs.cp[theirs.cpPr > 0.5].round())]
    report(
        "a year of hours", *times, "F1 {:.2f}, peer {:.2f}; it is told the period".format(*scores)
    )
    plain = steps()
    waves = plain + daily(MILLION)
    for name, x in {
        "daily": waves,
        "daily and weekly, dated": pd.Series(
            waves + 3 * (np.arange(MILLION) % 168 > 120),
            pd.date_range("1900", periods=MILLION, freq="h"),
        ),
    }.items():
        times, fits = race(
            lambda x=x: SeasonalDetector().fit(x), lambda: RobustFPOP().fit(plain), repeats=3
        )
        agreement = f1_score(fits[1].change_points_, fits[0].change_points_)
        report(
            f"a million, {name}",
            times[0],
            note=f"{times[0] / times[1]:.1f} plain fits; F1 {agreement:.3f} against one",
        )
