"""Fits of a random detector to a random series, each named by its seed, and what they answer.

    python tests/drawn_fits.py    # renews the answers in data/, after an intended change

The seeds on record are those for which some constant of the automatic choices decides the answer.
`benchmarks/choose_drawn_fits.py` finds them. They show that a value moved, not that it is right.
"""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
from recorded_fits import answer
from scipy import signal

import skcpd
from skcpd.penalties import CalibratedPenalty

NAMES = vars(skcpd) | {"CalibratedPenalty": CalibratedPenalty}
RECORD = Path(__file__).parent / "data" / "drawn_fits.json"
# Each call, with how often it is drawn and what it looks for.
CALLS = {
    "RobustFPOP()": (6, "steps"),
    "RobustFPOP('huber')": (1, "steps"),
    "RobustFPOP('l1')": (1, "steps"),
    "PELT()": (5, "columns"),
    "BinSeg()": (1, "steps"),
    "BinSeg(n_change_points=2)": (1, "columns"),
    "SeededBinSeg()": (0.5, "steps"),
    "SlidingWindow()": (0.5, "steps"),
    "RobustFPOP(penalty=CalibratedPenalty(0.3, n_resamples=9, random_state=0))": (0.5, "steps"),
    "PELT('normal')": (3, "spread"),
    "PELT('gamma')": (1, "positive"),
    "PELT('poisson')": (1, "counts"),
    "PELT('empirical')": (0.5, "spread"),
    "PELT('rbf')": (0.5, "spread"),
    "PELT('linear')": (1, "lines"),
    "PELT('ar')": (1, "steps"),
    "PiecewiseLinear()": (2, "lines"),
    "PiecewiseLinear(jumps=True)": (1, "lines"),
    "DeCAFS()": (4, "steps"),
    "CAPA()": (4, "episodes"),
    "ClaSP()": (3, "shapes"),
    "SeasonalDetector()": (8, "season"),
    "SpikeFilter(PELT())": (1, "steps"),
    "CROPSSearchCV(RobustFPOP())": (1, "steps"),
    "AutoDetector()": (5, "any"),
    "AutoDetector(3)": (0.5, "any"),
}
# These seeds are lengths too, beyond which a choice rests on a sample. They are always on record.
LONG_DRAWS = {
    80_000: "SeasonalDetector()",
    120_000: "SeasonalDetector()",
    600_000: "RobustFPOP()",
}


def between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def piecewise(rng, n, values):
    return values[np.searchsorted(np.sort(rng.integers(n, size=len(values) - 1)), np.arange(n))]


def noise(rng, n):
    z = rng.standard_t(between(rng, 1.5, 10), n) if rng.random() < 0.15 else rng.normal(size=n)
    dependent = signal.lfilter([1], [1, between(rng, 0.003, 1) - 1], z)
    return [
        z,
        z,
        z,
        dependent,
        rng.normal(dependent * between(rng, 0.03, 1)),
        z + between(rng, 3, 20) * (rng.random(n) < between(rng, 0.005, 0.5)),
        z * piecewise(rng, n, rng.lognormal(0, between(rng, 0.2, 2), 4)),
        z * (rng.random() < 0.5) * between(rng, 1e-4, 0.1),
    ][rng.integers(8)]


def wave(rng, phase):
    shapes = [np.sin(phase), signal.square(phase), np.exp(8 * np.cos(phase) - 7)]
    return shapes[rng.integers(3)] + rng.choice([0, 0.5]) * np.sin(rng.integers(2, 8) * phase)


def column(rng, n, kind):
    count, t = round(between(rng, 1, 30 if rng.random() < 0.3 else 4)), np.arange(n)
    steps = piecewise(rng, n, rng.normal(0, between(rng, 0.3, 20), count))
    if kind == "lines":
        return (
            noise(rng, n) + steps.cumsum() * between(rng, 1, 100) / n + rng.choice([0, 1]) * steps
        )
    if kind in ("spread", "positive", "counts"):
        sizes = piecewise(rng, n, rng.lognormal(0, between(rng, 0.2, 2), count))
        x = noise(rng, n) * sizes
        if kind == "counts":
            return rng.poisson(np.abs(x).clip(max=1e6) if rng.random() < 0.5 else sizes) * 1.0
        return np.abs(x) + 1e-3 if kind == "positive" else x
    if kind == "episodes":
        return noise(rng, n) + steps * piecewise(rng, n, rng.random(count + 4) < 0.3)
    if kind == "shapes":
        phase = piecewise(rng, n, rng.lognormal(-1.3, 0.2, count)).cumsum()
        waves = np.array([wave(rng, phase), wave(rng, phase)])
        return waves[piecewise(rng, n, np.arange(count) % 2), t] + noise(rng, n) / 10
    if kind == "season":
        period = rng.choice([7, 12, 24, 168, max(n / between(rng, 1.5, 60), 2.5)])
        size = between(rng, 0.3, 100) * (1 + t / n * rng.choice([0, 0, between(rng, 0.01, 3)]))
        steps = steps + size * wave(rng, 2 * np.pi * t / period)
        if rng.random() < 0.3:
            steps += 3 * wave(rng, 2 * np.pi * t / period / rng.choice([2, 7, 10, 3.7]))
    return steps + noise(rng, n)


def as_logged(rng, x):
    """Spoil some series as loggers do: with spikes, rounding, repeats and gaps."""
    n = len(x)
    if rng.random() < 0.2:
        x = x + (rng.random(n) < between(rng, 0.003, 0.1)) * between(rng, 4, 100)
    if rng.random() < 0.2:
        x = np.round(x / between(rng, 0.1, 10))
    if rng.random() < 0.12:
        x = x[np.maximum.accumulate(np.arange(n) * (rng.random(n) < between(rng, 0.03, 0.9)))]
    if rng.random() < 0.15:
        x = np.where(rng.random(n) < rng.uniform(0, 0.95), np.nan, x)
    if rng.random() < 0.07:
        x = np.where(piecewise(rng, n, np.array([0, 1, 0])), np.nan, x)
    return x


def draw(seed):
    """The call of a detector, and a series for it."""
    rng = np.random.default_rng(seed)
    weights = np.array([weight for weight, _ in CALLS.values()])
    call = str(rng.choice(list(CALLS), p=weights / weights.sum()))
    if seed in LONG_DRAWS:
        x = column(rng, seed, CALLS[LONG_DRAWS[seed]][1])
        return LONG_DRAWS[seed], pd.DataFrame(x + rng.standard_t(5, seed))
    kind = CALLS[call][1]
    is_wide = kind == "columns" or (kind in ("episodes", "any") and rng.random() < 0.25)
    if kind == "any":
        kind = rng.choice(["steps", "lines", "spread", "positive", "season", "shapes"])
    n = round(between(rng, 200 if kind == "shapes" else 6, 4000))
    if rng.random() < 0.02 and kind in ("steps", "season", "episodes") and "Auto" not in call:
        n = round(between(rng, 10_000, 200_000 if "Calibrated" not in call else 20_000))
    width = round(between(rng, 2, 16)) if is_wide and n < 10_000 else 1
    shared = column(rng, n, kind) * (width > 1) * between(rng, 0.1, 3)
    X = pd.DataFrame({k: as_logged(rng, shared + column(rng, n, kind)) for k in range(width)})
    X = X.round() if kind == "counts" else X
    if kind == "season" and rng.random() < 0.4:
        hours = np.arange(n) if rng.random() < 0.8 else np.ceil(rng.exponential(1, n)).cumsum()
        X.index = pd.Timestamp("2024") + pd.to_timedelta(hours, "h")
    return call, X


def checksum(values):
    """Two figures that any value of a table or an array would move. Infinities count as gaps."""
    if isinstance(values, pd.DataFrame):
        values = values.select_dtypes("number")
    x = np.abs(np.ravel(values).astype(float))
    x = np.where(np.isfinite(x), x, 0)
    return [len(x), float(f"{np.sqrt(x) @ (1 + np.arange(len(x)) % 7):.7g}")]


def figures(seed):
    call, X = draw(seed)
    model, warned = answer(lambda: eval(call, NAMES).fit(X))
    if isinstance(model, str):
        return {"call": call, "refused": True}
    results = {
        "call": call,
        "changes": checksum(model.change_points_.astype(float) ** 2),
        "warned": " ".join(re.sub(r"[^A-Za-z]", "", each)[:40] for each in warned),
    }
    for name in ("penalty_", "scale_", "periods_", "seasonal_", "outliers_", "candidates_"):
        if (value := answer(lambda name=name: getattr(model, name))[0]) is not None:
            results |= {} if isinstance(value, str) else {name: checksum(value)}
    later = X.iloc[len(X) // 3 :].to_numpy() * 1.12
    for name, method in [
        ("summary", lambda: checksum(model.summary().filter(["lower", "upper", "size"]))),
        ("verdicts", lambda: "".join(each[0] for each in model.diagnose()["verdict"])),
        ("score", lambda: checksum(model.score(X))),
        ("later", lambda: checksum(model.transform(later))),
    ]:
        value, _ = answer(method)
        results[name] = value if name == "verdicts" or not isinstance(value, str) else None
    return results


def disagreements(now, then, tolerance):
    """The names of the figures that differ."""

    def agree(a, b):
        are_sums = isinstance(a, list) and isinstance(b, list)
        return np.allclose(a, b, rtol=tolerance, atol=1e-6) if are_sums else a == b

    return [name for name in now | then if not agree(now.get(name), then.get(name))]


def write(seeds):
    lines = [f'"{seed}": {json.dumps(figures(seed))}' for seed in sorted({*seeds, *LONG_DRAWS})]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    write(map(int, json.loads(RECORD.read_text())))
