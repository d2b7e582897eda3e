"""A pickled Problem holds private methods of its detector, and must load in every later release.

Running this module adds the file of the current format. Files are never rewritten.
"""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from registry import DETECTORS, STEP
from sklearn.base import clone

from skcpd import LogScale, RobustFPOP, estimate_rwar_parameters
from skcpd.base import BaseDetector, Inflation, PenalizedProblem, automatic_penalty
from skcpd.base._detector import FORMAT_VERSION
from skcpd.cycles._delay_model import DelayModel

FOLDER = Path(__file__).parent / "data"
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def observe(problem):
    result = problem.segmentation()
    seen = [result.change_points, result.levels, problem.misfit(result) is None]
    if isinstance(problem, PenalizedProblem):
        solved = problem.solve(12)
        seen += [solved.change_points, problem.fitted_detector(12, solved).signal_]
        seen += [problem.pilot(problem.data, problem.scale, np.array([12.0]))[0].change_points]
    return seen


def savings(problem):
    evidence = problem.model.evidence(problem.data, problem.segmentation(), problem.scale)
    return [each.saving for each in evidence]


def store():
    x, cases = STEP + 20, []
    for detector in [*DETECTORS, LogScale(RobustFPOP())]:
        if isinstance(detector, BaseDetector):
            fitted = clone(detector).fit(x)
            for problem in [detector.prepare(x), fitted.get_problem(), fitted.get_problem(x[::-1])]:
                cases.append(
                    (stored := pickle.dumps(problem), observe, observe(pickle.loads(stored)))
                )
            cases.append((stored, savings, [savings(pickle.loads(stored))]))
    cases = [(stored, look.__name__, seen) for stored, look, seen in cases]
    records = [
        automatic_penalty(RobustFPOP().prepare(x)),
        Inflation(2),
        estimate_rwar_parameters(x),
    ]
    with gzip.open(FOLDER / f"problems_format_{FORMAT_VERSION}.pickle.gz", "xb") as file:
        pickle.dump((cases, records), file)


@pytest.mark.parametrize("version", range(2, FORMAT_VERSION + 1))
def test_stored_problems_give_their_answers(version):
    stored = (FOLDER / f"problems_format_{version}.pickle.gz").read_bytes()
    cases, (choice, inflation, parameters) = pickle.loads(gzip.decompress(stored))
    assert len(cases) > 100
    for pickled, question, expected in cases:
        problem = pickle.loads(pickled)
        if (version, question) == (2, "savings") and isinstance(problem.detector, DelayModel):
            continue  # corrected: they took the cycles as independent, and ignored the delays
        answers = observe(problem) if question == "observe" else [savings(problem)]
        for now, then in zip(answers, expected, strict=True):
            assert_allclose(now, then, rtol=1e-6, err_msg=repr(problem.detector))
    assert (choice.penalty > 0, inflation.variance, parameters.sd_noise > 0) == (True, 2, True)


if __name__ == "__main__":
    store()
