"""The vector header under each compiler flag, and kernels that must agree across their builds."""

import platform
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skcpd import DelayModelMCMC
from skcpd._native._cpu import supported_levels
from skcpd.cycles import _chains
from skcpd.cycles._kernels import sampler
from skcpd.datasets import make_cycle_times

HEADER = Path(__file__).parents[1] / "skcpd" / "_native" / "simd.h"
PROGRAM = """
#include "simd.h"
_Static_assert(LANES == %d, "lanes");
double use(const double *p) {
    vec x = load(p), y = vsqrt(vabs(vlog(vexp(x))));
    return sum_lanes(where_less(x, y, vmin(x, y), y)) + count_bits(lanes_less(x, y));
}
"""


@pytest.mark.skipif(
    platform.machine() != "x86_64" or not shutil.which("cc") or not HEADER.exists(),
    reason="needs the sources and a compiler for x86-64",
)
@pytest.mark.parametrize(
    ("flag", "lanes"), [("-DSKCPD_ONE_LANE", 1), ("-mavx", 2), ("-mavx2", 4), ("-mavx512f", 8)]
)
def test_the_header_compiles_with_one_flag_alone(flag, lanes, tmp_path):
    (tmp_path / "use.c").write_text(PROGRAM % lanes)
    command = ["cc", "-c", flag, f"-I{HEADER.parent}", "use.c"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr


def seeded_fit(mean_delay):
    """Half of the 194 events is just over a multiple of every width, so each rounds it its way."""
    truth = make_cycle_times(
        191, change_points=[90], n_runs=3, n_outliers=0, mean_delay=mean_delay, random_state=0
    )
    model = DelayModelMCMC(change_points=[90], mean_delay=mean_delay, random_state=0)
    return model.fit(truth.data, runs=truth.runs)


@pytest.mark.parametrize("level", supported_levels())
@pytest.mark.parametrize("mean_delay", [2, 0.08], ids=["symmetric", "skewed"])
def test_a_seed_gives_the_same_draws_in_every_build(level, mean_delay, monkeypatch):
    fits = []
    for module in [sampler, pytest.importorskip(f"{sampler.__name__}_{level}")]:
        monkeypatch.setattr(_chains, "Chain", module.Chain)
        fits.append(seeded_fit(mean_delay))
    for name, draws in fits[0].posterior_.items():
        assert_allclose(fits[1].posterior_[name], draws, rtol=1e-8)
    assert_allclose(fits[1].delays_, fits[0].delays_, atol=1e-9)


def test_a_seed_gives_the_recorded_draws():
    """For builds with no wider one to compare with. The start is fixed, and nothing is tuned."""
    rng = np.random.default_rng(0)
    y, priors = 10 + np.sin(np.arange(37) ** 2.0), [2, 1, 2, 1, 2, 1]
    level = np.array([10.0])
    chain = _chains.Chain(y, np.ones(37), np.array([0, 37]), level, 3, priors, level, 0.3, 0.3, rng)
    draws = np.empty((500, 3))
    chain.run(draws, np.log([0.3, 0.3]), 0.3 * np.eye(2), 1, 0.5, False)
    assert_allclose(
        draws[-1], [9.786517305875563, 0.29566598629570545, 0.19311163682883467], rtol=1e-9
    )
