"""Whether a model describes its data, and if it does not, the likely cause and the mend."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sojourn.fitting.empirical import Curve
from sojourn.fitting.engine import MAX_AUTOMATIC_PHASES
from sojourn.phase import PhaseType
from sojourn.phase.base import Distribution

# A miss in probability that is too small to matter, however many rows prove it.
_HARMLESS = 0.02
# The tail is this share of the data. It is judged while so many rows lie beyond, and may miss by this factor.
_TAIL, _TAIL_ROWS, _TAIL_FACTOR = 0.05, 40, 2.0
# A miss there is harmless if a change of the time by this factor mends it, as at the end of a bounded law.
_TAIL_SHIFT = 1.1
# A tail is heavy if a tenth of its rows go on for this many times as long. For an exponential it is 1.8.
_HEAVY, _HEAVY_ROWS = 2.5, 4
# It is not if so many of the largest times lie within this ratio, as they do under a time limit.
_CAPPED, _CAPPED_ROWS = 1.2, 20
# The model's mean rests on its form if this share of the lives outlasts the data.
_UNSEEN = 0.05
# It also does if it passes the mean of the times, cut off at the last event, by this factor.
_UNSEEN_MEAN = 1.2
# A tie explains a miss if it holds this share of it.
_EXPLAINED = 0.7
# Rounding ties the values next to a tie as well. A spike holds this many times their share.
_SPIKE = 5
# A model with this share of the most phases is as sharp as it can be.
_AT_THE_LIMIT = 0.85
# A standard deviation may be too large by this factor, and by so many of its standard errors.
_HARMLESS_SPREAD, _SPREAD_ERRORS = 1.1, 2.5


@dataclass(frozen=True)
class Verdict:
    distance: float
    # None if the model describes the data.
    complaint: str | None

    def __str__(self) -> str:
        return self.complaint or "the model describes the data"


def judge(curve: Curve, model: Distribution, order: int, *, is_chosen: bool, structure: str) -> Verdict:
    """The verdict on a model of `order` phases, which a criterion has chosen or the user has given."""
    if not len(curve.survival):
        return Verdict(0.0, None)
    misses, noise = curve.compare(model)
    is_miss = misses > np.maximum(noise, _HARMLESS)
    if is_miss.any():
        worst = int(np.argmax(np.where(is_miss, misses, 0)))
        fault = f"its probabilities are off by {misses[worst]:.2g} near {curve.ends[worst]:.4g}"
        cause = _ties(curve, worst, misses[worst])
    elif (place := _worst_in_tail(curve, model)) is not None:
        time, seen = curve.ends[place], curve.survival[place]
        modelled = curve.of_model(model, time)
        fault = f"it puts {modelled:.2g} beyond {time:.4g}, where the data have {seen:.2g}"
        is_light = modelled < seen and isinstance(model, PhaseType) and _is_heavy_tailed(curve)
        cause = 'The data have a heavy tail; give transform="pareto", or more phases.' if is_light else None
    elif (spread := _narrower_spread(curve, model, order, is_chosen)) is not None:
        fault, cause = f"its standard deviation is {model.std():.3g}, where the data have {spread:.3g}", None
    else:
        return Verdict(float(misses.max()), None)
    cause = cause or _too_simple(order, is_chosen, structure)
    return Verdict(float(misses.max()), f"the model does not describe the data: {fault}. {cause}")


def reservations(curve: Curve, model: Distribution) -> list[str]:
    """What the data cannot tell, however well a model describes them."""
    notes = []
    if curve.origin > 0 and model.cdf(curve.origin) > _UNSEEN:
        notes.append(f"The data say little about times below {curve.origin:.4g}, where few rows had entered.")
    if len(curve.survival) and (curve.survival[-1] > _UNSEEN or _has_unseen_mean(curve, model)):
        notes.append(
            f"The last event, at {curve.ends[-1]:.4g}, leaves {100 * curve.survival[-1]:.2g}% still to come, "
            "so the mean and the far quantiles rest on the model's form."
        )
    elif isinstance(model, PhaseType) and _is_heavy_tailed(curve):
        notes.append(
            f"The tail looks heavy, and beyond {curve.ends[-1]:.4g} the model's is exponential; for rarer "
            'events than the data hold, give transform="pareto".'
        )
    return notes


def _has_unseen_mean(curve: Curve, model: Distribution) -> bool:
    if curve.origin > 0 or not curve.survival[-1] > 1e-9:
        return False
    seen = np.diff(curve.ends, prepend=0) @ np.append(1, curve.survival[:-1])
    return bool(model.mean() > _UNSEEN_MEAN * seen)


def _narrower_spread(curve: Curve, model: Distribution, order: int, is_chosen: bool) -> float | None:
    """The data's standard deviation, if it is clearly below any that the order allows.

    A small sample proves this long before its distance does.
    """
    is_complete = curve.starts is curve.ends and not curve.origin and not curve.survival[-1]
    is_bound = not is_chosen or order >= _AT_THE_LIMIT * MAX_AUTOMATIC_PHASES
    if not (is_complete and is_bound and isinstance(model, PhaseType) and curve.beyond[0] >= 1):
        return None
    shares, rows = -np.diff(curve.survival, prepend=1.0), curve.beyond[0] / curve.survival[0]
    mean = shares @ curve.ends
    spread = mean * np.sqrt(shares @ (curve.ends / mean - 1) ** 2 * rows / (rows - 1))
    # The standard error of the log of a standard deviation, in an Erlang law of this order.
    error = np.sqrt((2 + 6 / order) / (4 * (rows - 1)))
    allowed = spread * _HARMLESS_SPREAD * np.exp(_SPREAD_ERRORS * error)
    return float(spread) if mean / np.sqrt(order) > allowed else None


def _is_heavy_tailed(curve: Curve) -> bool:
    near, far = np.searchsorted(-curve.survival, [-_TAIL, -_TAIL / 10])
    top = min(int(np.searchsorted(-curve.beyond, -_CAPPED_ROWS)), len(curve.ends) - 1)
    if far == len(curve.ends) or curve.ends[-1] < _CAPPED * curve.ends[max(top - 1, 0)]:
        return False
    return bool(curve.beyond[far] >= _HEAVY_ROWS and curve.ends[far] > _HEAVY * curve.ends[near] > 0)


def _worst_in_tail(curve: Curve, model: Distribution) -> int | None:
    """Where the tail misses by the largest factor, if that is too large."""
    known = np.flatnonzero((curve.survival < _TAIL) & (curve.beyond >= _TAIL_ROWS))
    earlier, later = (curve.of_model(model, curve.ends[known] * _TAIL_SHIFT**sign) for sign in (-1, 1))
    # A model may pass anywhere through the step at a tie.
    least, most = curve.survival[known], np.append(1, curve.survival)[known]
    factors = np.maximum(least / np.maximum(earlier, 1e-300), later / most)
    return int(known[factors.argmax()]) if (factors > _TAIL_FACTOR).any() else None


def _ties(curve: Curve, worst: int, miss: float) -> str | None:
    """The cause, if it is one value that many rows share."""
    shares, time = -np.diff(curve.survival, prepend=1.0), curve.ends[worst]
    if curve.starts[worst] < time or shares[worst] < _EXPLAINED * miss:
        return None
    beside = [index for index in (worst - 1, worst + 1) if 0 <= index < len(shares)]
    if len(shares) > 2 and _SPIKE * shares[beside].max() >= shares[worst]:
        step = abs(curve.ends[beside] - time).min()
        return (
            f"The data have heavy ties, as rounded times do; if they are rounded, give resolution={step:.4g}."
        )
    return (
        f"{shares[worst]:.0%} of the times are exactly {time:.6g}, a spike that no phase-type law can make; "
        "if that is a time limit, mark those rows as censored, and otherwise treat them apart."
    )


def _too_simple(order: int, is_chosen: bool, structure: str) -> str:
    if structure == "hyperexponential":
        return "A mixture of exponentials can only have a falling density; leave structure out."
    if order >= _AT_THE_LIMIT * MAX_AUTOMATIC_PHASES:
        return (
            f"The data have a spike or an edge sharper than {MAX_AUTOMATIC_PHASES:,} phases can make; "
            "subtract the fixed part of the times, or treat a spike apart as a fixed time."
        )
    if is_chosen:
        return 'It has too few phases; leave method out, try criterion="aic", or give more phases.'
    return "It has too few phases; leave phases out, so that they are chosen, or give more."
