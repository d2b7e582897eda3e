"""DeCAFS against skchange's FPOP on plain steps. There is no peer for DeCAFS in Python."""

from common import MILLION, peak_bytes, race, report, steps  # isort: skip

import numpy as np
from skchange.detectors import FPOP

from skcpd import DeCAFS
from skcpd.datasets import make_rwar
from skcpd.metrics import f1_score

MODEL = {"sd_drift": 0.3, "sd_noise": 1, "phi": 0.5}


def series(n):
    return make_rwar(n, **MODEL, scenario="updown", n_change_points=n // 1000 - 1, random_state=0)


if __name__ == "__main__":
    truth, plain, long = series(MILLION), steps()[:, None], series(10 * MILLION).data
    given = DeCAFS("bic", **MODEL)
    times, (_, found, _) = race(
        lambda: FPOP(penalty=2 * np.log(MILLION)).fit_predict(plain),
        lambda: given.fit(truth.data).change_points_,
        lambda: DeCAFS().fit(truth.data),
    )
    note = f"F1 {f1_score(truth.change_points, found):.3f}"
    report(
        "parameters given", times[1], note=f"{times[1] / times[0]:.1f} times FPOP's time, {note}"
    )
    report("parameters estimated", times[2], note=f"{times[2] / times[0]:.1f} times FPOP's time")
    times, _ = race(lambda: given.fit(truth.data), lambda: given.fit(long), repeats=2)
    report("10 times the samples", times[1], note=f"{times[1] / times[0]:.1f} times the time")
    size = peak_bytes(DeCAFS("bic", **MODEL).fit, long)
    print(f"peak memory: {size / len(long):.0f} bytes a sample")
