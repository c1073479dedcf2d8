"""The figures behind every ``plot()`` method. They need matplotlib, which is the ``plot`` extra."""

from importlib import import_module
from importlib.util import find_spec
from pkgutil import iter_modules

if find_spec("matplotlib") is None:
    raise ImportError("plots need matplotlib, which is the plot extra: pip install matplotlib")

from sojourn.plot.figure import draw

__all__ = ["draw"]

# Importing a module registers its figures with `draw`.
for _module in iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")
