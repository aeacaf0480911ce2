"""Every exported name is tested under every law, or has a reason not to be."""

import importlib
import itertools
from pathlib import Path

from examples import EXAMPLES
from laws.register import CLASSES, ESTIMATORS, EXEMPT, FUNCTIONS, LAWS, TESTED

import mne_erpdecode as erp


def test_every_name_is_under_the_laws():
    for path in Path(__file__).parent.glob("test_*.py"):
        importlib.import_module(f"laws.{path.stem}")
    pairs = set(itertools.product(LAWS, FUNCTIONS))
    assert sorted(pairs - TESTED - set(EXEMPT)) == [], "These need a test or a reason."
    assert sorted(TESTED & set(EXEMPT)) == [], "These are tested, so need no reason."
    assert sorted({*TESTED, *EXEMPT} - pairs) == [], "There is no such law or function."
    others = set(erp.__all__) - FUNCTIONS - CLASSES
    assert others == {"exceptions", "simulation", "__version__"}


def test_every_class_of_result_has_an_example():
    results = [make() for make in EXAMPLES.values()]
    results += [t for r in results if isinstance(r, erp.Terms) for t in r.values()]
    assert CLASSES - {*ESTIMATORS, "Study"} == {type(r).__name__ for r in results}
