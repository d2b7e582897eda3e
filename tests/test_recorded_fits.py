"""The detectors give the answers on record. See `recorded_fits.py` to renew them."""

import json

import pytest
from recorded_fits import SAMPLE, SAMPLED_CASES, headline

RECORD = json.loads(SAMPLE.read_text())


@pytest.mark.parametrize("case", SAMPLED_CASES)
def test_a_fit_gives_the_recorded_answer(case):
    now, then = headline(case), RECORD[case]
    assert now.keys() == then.keys()
    for name, recorded in then.items():
        assert now[name] == pytest.approx(recorded, rel=1e-6), name
