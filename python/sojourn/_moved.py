"""The former places of names that have moved, so that old pickles and imports still find them."""

import sys

from sojourn import arrivals
from sojourn.queues.simulate import estimates
from sojourn.traffic import likelihood, result

_MODULES = {
    "sojourn.arrivals.fit": likelihood,
    "sojourn.arrivals.result": result,
    "sojourn.queues.estimates": estimates,
}

sys.modules.update(_MODULES)
vars(arrivals).update(fit=likelihood, result=result, fit_map=likelihood.fit_map, fit_mmpp=likelihood.fit_mmpp)
