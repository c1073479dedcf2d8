import doctest
import importlib
import pkgutil

import numpy as np
import pytest

import sojourn as sj

MODULES = [m.name for m in pkgutil.walk_packages(sj.__path__, "sojourn.") if not m.name.endswith("__main__")]


@pytest.mark.parametrize("name", MODULES)
def test_examples_in_docstrings_run(name):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    with np.printoptions(legacy="1.25"):
        outcome = doctest.testmod(
            importlib.import_module(name), extraglobs={"sj": sj, "np": np}, optionflags=flags
        )
    assert outcome.failed == 0
