"""The figures behind every ``plot()`` method. They need matplotlib, which is the ``plot`` extra."""

from importlib.util import find_spec

if find_spec("matplotlib") is None:
    raise ImportError("plots need matplotlib, which is the plot extra: pip install matplotlib")
