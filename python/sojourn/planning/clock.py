"""Lengths of time and places in a period, as people write them."""

from __future__ import annotations

from dataclasses import dataclass

HOUR, DAY, WEEK = 3600.0, 86400.0, 7 * 86400.0
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
# A unit above the second is used for one of it, and from two on.
_UNITS = {"days": DAY, "h": HOUR, "min": 60.0, "s": 1.0, "ms": 1e-3, "us": 1e-6}


@dataclass(frozen=True)
class Clock:
    """What is known of a log's times: the seconds in their `unit`, and whether periods start at midnight."""

    unit: float | None = None
    is_dated: bool = False

    def scale(self, time: float) -> tuple[str, float]:
        """The name of a unit that suits `time`, and its length."""
        if self.unit is None:
            return "", 1.0
        counts = {name: time * self.unit / size for name, size in _UNITS.items()}
        name = next((name for name, n in counts.items() if n == 1 or n >= 1 + (_UNITS[name] > 1)), "s")
        return name, _UNITS[name] / self.unit

    def length(self, time: float) -> str:
        """Such as ``20 s`` or ``2.5 h``, or a bare number where the unit is not known."""
        name, size = self.scale(time)
        return "1 day" if (name, time) == ("days", size) else f"{rounded(time / size)} {name}".rstrip()

    def days(self, period: float) -> int:
        """The number of days in a period, or zero unless it is known to be a whole number."""
        days = period * (self.unit or 0.0) / DAY
        return round(days) if abs(days - round(days)) < 1e-9 else 0

    def day(self, index: int, period: float) -> str:
        """The name of a day of the period."""
        return WEEKDAYS[index % 7] if self.is_dated and self.days(period) == 7 else f"day {index + 1}"

    def place(self, time: float, period: float) -> str:
        """Such as ``Mon 09:00``. Without dates, the hours count from the start of the period."""
        if self.unit is None or not self.days(period):
            return f"{time:.12g}"
        day, second = divmod(round(time * self.unit), int(DAY))
        text = f"{second // 3600:02}:{second // 60 % 60:02}" + (f":{second % 60:02}" if second % 60 else "")
        return text if self.days(period) == 1 else f"{self.day(day, period)} {text}"


def rounded(number: float) -> str:
    """Three digits, but a large number in full."""
    return f"{number:,.0f}" if 999.5 <= number < 1e12 else f"{number:.3g}"


def percent(share: float) -> str:
    """A share, with enough digits to tell it from none and from all."""
    nearest = min(share, 1 - share)
    digits = 0 if nearest <= 0 else 1 if nearest >= 0.01 else 2 if nearest >= 1e-3 else 4
    return f"{100 * share:.{digits}f}%"
