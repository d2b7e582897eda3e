"""F1 (margin 5) under drift and dependent noise, and the share of changeless series left alone."""

import numpy as np

from skcpd import DeCAFS, RobustFPOP
from skcpd.datasets import make_rwar, make_sinusoid
from skcpd.metrics import f1_score

BACKGROUNDS = {
    "drift 0.5": (make_rwar, {"sd_drift": 0.5}),
    "AR(1) 0.85": (make_rwar, {"phi": 0.85}),
    "drift 0.3, AR(1) 0.5": (make_rwar, {"sd_drift": 0.3, "phi": 0.5}),
    "sinusoid 10": (make_sinusoid, {"amplitude": 10}),
    "white": (make_rwar, {}),
}
SCENARIOS = ["up", "updown", "random", "none"]

if __name__ == "__main__":
    print(f"{'DeCAFS / RobustFPOP':22}", *(f"{name:>13}" for name in SCENARIOS))
    for name, (make, settings) in BACKGROUNDS.items():
        cells = []
        for scenario in SCENARIOS:
            series = [make(5000, **settings, scenario=scenario, random_state=k) for k in range(200)]
            scores = [
                np.mean(
                    [f1_score(s.change_points, model.fit(s.data).change_points_) for s in series]
                )
                for model in [DeCAFS(), RobustFPOP(penalty="bic")]
            ]
            cells.append("  {:.2f} / {:.2f}".format(*scores))
        print(f"{name:22}", *cells, flush=True)
