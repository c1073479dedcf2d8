"""A distribution as a random variable of `scipy.stats`."""

from __future__ import annotations

from typing import Any

import numpy as np


def random_variable(model: Any, atom: float) -> Any:
    import scipy
    from scipy import stats

    if np.lib.NumpyVersion(scipy.__version__) < "1.16.0.dev0":
        raise ImportError(
            f"to_scipy() needs scipy 1.16, and this is {scipy.__version__}; run pip install -U scipy"
        )
    if atom:
        raise ValueError(
            f"the model has an atom of {atom:.6g} at zero, and scipy's random variables are "
            "continuous; use the part above zero, which for a PhaseType d is "
            "sj.PhaseType(d.alpha / d.alpha.sum(), d.T)"
        )

    class Adapter:
        __make_distribution_version__ = "1.16.0"
        parameters = ()
        support = {"endpoints": (0.0, np.inf), "inclusive": (True, False)}  # noqa: RUF012

        def moment(self, order: float, kind: str = "raw") -> float | None:
            # Left to itself, scipy would take central moments from raw ones, which cancel or are infinite.
            letter = {("central", 2): "v", ("standardized", 3): "s", ("standardized", 4): "k"}.get(
                (kind, int(order))
            )
            if letter:
                return float(model.stats(letter) + (3 if letter == "k" else 0))
            return model.moment(int(order)) if kind == "raw" else None

        def sample(self, shape: tuple[int, ...], rng: np.random.Generator) -> Any:
            return model.rvs(shape, rng=rng)

    adapter = Adapter()
    renamed = {"ccdf": "sf", "logccdf": "logsf", "icdf": "ppf", "iccdf": "isf"}
    for name in ("pdf", "logpdf", "cdf", "logcdf", "entropy", "median", *renamed):
        setattr(adapter, name, getattr(model, renamed.get(name, name)))
    return stats.make_distribution(adapter)()
