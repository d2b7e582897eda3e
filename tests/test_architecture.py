"""The rules of structure that no linter checks."""

import re
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from registry import DETECTORS, STEP
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skcpd
from skcpd import BOCPD, BinSeg, CROPSSearchCV, RobustFPOP
from skcpd.panel import detect_many
from skcpd.patterns import StepDiscretizer
from skcpd.stats import change_test

SOURCE = Path(skcpd.__file__).parent


def private_imports(text, package):
    """What a file of `package` takes from behind an underscore in another package."""
    dotted = re.findall(r"\bskcpd[./](\w+)((?:[./]\w+)*?[./]_\w+)", text)
    statements = re.findall(r"from skcpd\.(\w+)[\w.]* c?import (\([^)]*\)|.*)", text)
    named = [(owner, names) for owner, names in statements if re.search(r"(?<!as )\b_", names)]
    return [found for found in dotted + named if found[0] != package]


@pytest.mark.parametrize(
    ("line", "allowed"),
    [
        ("from skcpd.costs import L2Cost", True),
        ("from skcpd._utils.validation import SEED", True),
        ("from skcpd.offline._levels import Loss", True),
        ("from skcpd.costs._base import BaseCost", False),
        ("from skcpd.costs import (\n    _base,\n)", False),
        ("from skcpd.costs._kernels.moments cimport Family", False),
        ('widest_build("skcpd.stats._kernels.scans.scans")', False),
    ],
)
def test_private_imports_are_recognised(line, allowed):
    assert (not private_imports(line, "offline")) == allowed


def test_no_package_imports_the_private_modules_of_another():
    files = [path for path in SOURCE.rglob("*.p[yx]*") if path.suffix not in (".pyc", ".pyd")]
    assert len(files) > 100
    for path in set(files) - {SOURCE / "_legacy.py"}:  # which must name what pickles name
        package = path.relative_to(SOURCE).parts[0]
        assert not private_imports(path.read_text(encoding="utf-8"), package), path


@pytest.mark.parametrize("cls", dict.fromkeys(map(type, DETECTORS)))
def test_detectors_are_shallow_and_have_no_diamond(cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("skcpd")]
    assert len(ours) <= 5
    assert all(len(set(base.__bases__) & set(ours)) <= 1 for base in ours)


def run_afresh(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_subpackages_are_reachable_and_load_lazily():
    names = [path.parent.name for path in SOURCE.glob("[a-z]*/__init__.py")]
    run_afresh(f"""
import sys, skcpd
assert not {{"skcpd.sktime", "skcpd.patterns", "sktime", "matplotlib"}} & set(sys.modules)
assert set({names}) <= set(dir(skcpd))
assert all(getattr(skcpd, name).__all__ for name in {names})
assert not hasattr(skcpd, "nothing")
""")


def test_it_works_when_scikit_learn_renames_its_private_names():
    run_afresh("""
import sys
import numpy as np, pandas as pd, pytest, sklearn.pipeline, sklearn.model_selection
sys.modules["sklearn.utils._param_validation"] = sys.modules["sklearn.utils._set_output"] = None
del sklearn.base.BaseEstimator._validate_params
import skcpd
assert "skcpd._utils.fallback_constraints" in sys.modules
x = pd.Series(np.repeat([0.0, 9.0], 20))
for model in [skcpd.PELT(scale=[1]), skcpd.WildBinSeg(), skcpd.CROPSSearchCV(skcpd.DeCAFS())]:
    assert model.fit(x).change_points_.tolist() == [20]
for bad in [{"penalty": -1}, {"penalty": np.nan}, {"cost": "l3"}, {"min_segment_length": 1.5},
            {"scale": 0}, {"scale": "mad"}, {"verbose": "yes"}]:
    with pytest.raises(ValueError, match=f"'{next(iter(bad))}' parameter of PELT"):
        skcpd.PELT(**bad).fit(x)
""")


BACKWARDS = pd.Series(STEP, pd.date_range("2024", periods=40)[::-1])
TOO_MANY = BinSeg(n_change_points=2, min_segment_length=13)


@pytest.mark.parametrize(
    "call",
    [
        lambda: RobustFPOP().fit(BACKWARDS),
        lambda: RobustFPOP().fit_transform(BACKWARDS),
        lambda: BOCPD().partial_fit(STEP).partial_fit(BACKWARDS),
        lambda: change_test(BACKWARDS, n_resamples=9),
        lambda: skcpd.PELT().fit(np.c_[STEP, np.full(40, 7)]),
        lambda: TOO_MANY.fit(STEP),
        lambda: make_pipeline(FunctionTransformer(), TOO_MANY).fit(STEP),
        lambda: GridSearchCV(RobustFPOP(), {"penalty": [9]}, cv=2).fit(BACKWARDS),
        lambda: CROPSSearchCV(RobustFPOP()).fit(BACKWARDS),
        lambda: detect_many(TOO_MANY, {"a": STEP, "b": STEP}, n_jobs=2),
        lambda: StepDiscretizer(TOO_MANY, n_jobs=2).fit(np.c_[STEP, STEP]),
        lambda: skcpd.DelayModelMCMC(n_draws=4, random_state=0).fit(STEP + 20),
    ],
)
def test_warnings_point_at_the_users_line(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    places = {(each.filename, each.lineno) for each in caught}
    assert places == {(__file__, call.__code__.co_firstlineno)}
