"""The detectors give the answers on record. `recorded_fits.py` and `drawn_fits.py` renew them."""

import json

import drawn_fits
import pytest
from recorded_fits import SAMPLE, SAMPLED_CASES, headline

RECORD = json.loads(SAMPLE.read_text())
DRAWN = json.loads(drawn_fits.RECORD.read_text())


@pytest.mark.parametrize("case", SAMPLED_CASES)
def test_a_fit_gives_the_recorded_answer(case):
    now, then = headline(case), RECORD[case]
    assert now.keys() == then.keys()
    for name, recorded in then.items():
        assert now[name] == pytest.approx(recorded, rel=1e-6), name


@pytest.mark.parametrize("seed", DRAWN)
def test_no_constant_of_the_automatic_choices_has_moved(seed):
    assert not drawn_fits.disagreements(drawn_fits.figures(int(seed)), DRAWN[seed], 1e-5)
