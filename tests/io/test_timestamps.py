import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from sojourn.io.instants import Instants

START = datetime.datetime(2025, 2, 27, 20)


def gaps(read, cells, sort=False, **format):
    table, column = read("\n".join(["when", *cells]), content_kind="timestamps", **format)
    return Instants(table, column).gaps(np.arange(len(cells)), sort).tolist()


@pytest.mark.parametrize(
    "cells",
    [
        ["2024-02-28T23:59:59.9", "2024-02-29 00:00", "2024-03-01"],
        ["2024-02-28T23:59:59.900Z", "2024-02-29T05:30:00+05:30", "2024-02-29 19:00:00 -0500"],
        ["28/02/2024 23:59:59.9", "29/02/2024 00:00", "01/03/2024 00:00"],
        ["2/28/24 11:59:59.9 PM", "2/29/24 12:00 AM", "3/1/24 12:00 am"],
        ["28.02.2024 23:59:59,9", "29.02.2024", "01.03.2024"],
        ["28/Feb/2024:23:59:59.9 +0000", "29-FEB-2024 00:00 UTC", "1 March 2024 01:00+01"],
        ["1709164799.9", "1709164800", "1709251200"],
        ["1709164799900", "1709164800000", "1709251200000"],
        ["1709164799900000000", "1709164800000000000", "1709251200000000000"],
        ["0", "0.1", "86400.1"],
    ],
)
def test_timestamps_give_the_same_gaps(read, cells):
    assert gaps(read, cells) == pytest.approx([0.1, 86400], rel=1e-15)


def test_dates_agree_with_numpy(read):
    stamps = np.sort(np.random.default_rng(1).integers(-(2**44), 2**44, 2000)).astype("datetime64[ms]")
    assert gaps(read, list(map(str, stamps)), unit="ms") == pytest.approx(
        np.diff(stamps).astype(float), rel=1e-14
    )


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["03/04/2025", "04/04/2025"], "line 2 has '03/04/2025'.*--date-order"),
        (["2025-02-28", "2025-02-29", "2025-03-01"], "line 3"),
        (["2025-03-04T08:00Z", "2025-03-04T09:00"], "line 3.*time zone"),
        (["5", "7", "6"], "line 4.*earlier than line 3.*--sort"),
    ],
)
def test_doubtful_timestamps_are_refused(read, cells, message):
    with pytest.raises(ValueError, match=message):
        gaps(read, cells)


def test_flags_settle_timestamps(read):
    assert gaps(read, ["03/04/2025", "04/04/2025"], date_order="dmy", unit="d") == [1]
    assert gaps(read, ["03/04/2025", "04/04/2025"], date_order="mdy", unit="d") == [31]
    assert gaps(read, ["5", "9", "6"], sort=True) == [1, 3]


def written(form, step, count=60, start=START):
    return [f"{start + datetime.timedelta(seconds=step * n):{form}}" for n in range(count)]


@pytest.mark.parametrize(
    "form",
    [
        *("%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S", "%Y%m%d%H%M%S%f", "%Y%m%d%H%M%S.%f", "%Y%m%d.%H%M%S"),
        *("%Y%m%dT%H%M%SZ", "%Y%m%d %H%M%S", "%Y%m%d_%H%M", "%Y%m%d-%H:%M:%S", "%Y-%jT%H", "%G-W%V-%uT%H:%M"),
        *("%Y-%m-%d %H:%M:%S CET", "%Y-%m-%d %H:%M +0100 CET", "%a %b %d %H:%M:%S CET %Y"),
        *("%a %b %d %Y %H:%M:%S GMT+0100 (Central European Time)", "%Y-%m-%dT%H:%M+01:00[Europe/Paris]"),
        *("%d%b%Y:%H:%M:%S", "%B %d, %Y at %I:%M %p", "%H:%M", "%H:%M:%S", "%I:%M %p", "%d/%m/%y %H:%M"),
    ],
)
def test_hourly_stamps_in_any_spelling(read, form):
    assert gaps(read, written(form, 3600)) == [3600] * 59


@pytest.mark.parametrize(
    ("form", "order"),
    [
        ("%y-%m-%d", "ymd"),
        ("%y%m%d", "ymd"),
        ("%y%m%d%H%M", "ymd"),
        ("%d%m%Y", "dmy"),
        ("%m%d%Y", "mdy"),
    ],
)
def test_an_order_that_does_not_show_must_be_given(read, form, order):
    cells = written(form, 86400, 6)
    with pytest.raises(ValueError, match=f"--date-order [a-z ]*{order}"):
        gaps(read, cells)
    assert gaps(read, cells, date_order=order, unit="d") == [1] * 5


def test_the_order_holds_for_dots_and_none_means_numbers(read):
    assert gaps(read, ["03.04.2025", "03.05.2025"], date_order="mdy", unit="d") == [1]
    assert gaps(read, ["20250228", "20250301"], unit="d") == [1]
    assert gaps(read, ["20250228", "20250301"], date_order="none") == [73]
    # These seconds from 1970 also spell times on the first of January 2017.
    assert gaps(read, [str(1701010000 + n) for n in range(30)]) == [1] * 29


def test_the_serial_numbers_of_a_spreadsheet_are_dates_if_they_hold_whole_seconds(read):
    cells = [f"{45720 + 1001 * n / 86400:.6f}" for n in range(9)]
    assert gaps(read, cells) == [1001] * 8
    assert gaps(read, cells, date_order="none") == pytest.approx([1001 / 86400] * 8, rel=1e-4)
    assert gaps(read, [f"{45720 + 1.2345 * n:.4f}" for n in range(9)]) == pytest.approx([1.2345] * 8)


@pytest.mark.parametrize(("form", "step"), [("%Y%m", 31 * 86400), ("%Y%j", 7 * 86400), ("%H%M", 3600)])
def test_other_digits_of_a_calendar_are_not_subtracted(read, form, step):
    with pytest.raises(ValueError, match=r"each row looks like.*--date-order none"):
        gaps(read, written(form, step), sort=True)


@pytest.mark.parametrize("zone", ["Europe/Paris", "America/Chicago", "Europe/London", "Australia/Sydney"])
@pytest.mark.parametrize("spelling", ["%Z", "%z %Z", "{}"])
def test_a_change_of_the_clocks_is_no_gap(read, zone, spelling):
    start = datetime.datetime(2025, 10, 1, tzinfo=datetime.UTC)
    times = [(start + datetime.timedelta(minutes=30 * n)).astimezone(ZoneInfo(zone)) for n in range(1800)]
    assert set(gaps(read, [f"{time:%Y-%m-%d %H:%M {spelling.format(zone)}}" for time in times])) == {1800}


def test_zones_whose_difference_is_in_doubt_are_refused(read):
    with pytest.raises(ValueError, match="unknown or ambiguous"):
        gaps(read, ["2025-03-04 08:00 IST", "2025-03-04 09:00 CET"])


def test_a_fraction_is_one_of_the_last_field(read):
    cells = ["2025-03-04T08.5", "2025-03-04T08:30.5", "20250304T0831.25", "2025-03-04T24:00"]
    assert gaps(read, cells) == [30, 45, 55725]


def test_times_of_day_are_not_sorted_across_midnight(read):
    cells = ["23:00:00", "23:30:00", "00:00:00", "00:30:00"]
    assert gaps(read, cells) == [1800] * 3
    with pytest.raises(ValueError, match="midnight") as caught:
        gaps(read, [*cells, "11:00:00", "22:00:00", "09:00:00", "08:00:00"])
    assert "--sort" not in str(caught.value) or "one day" in str(caught.value)


def test_a_date_and_a_time_in_two_columns(read):
    table, column = read("date,time,end\n2025-03-04,23:30,00:10\n2025-03-05,01:00,01:05\n", "time")
    starts = Instants(table, column)
    assert starts.gaps(np.arange(2), sort=False).tolist() == [5400]
    assert starts.until(Instants(table, table.find("end", "--end"))).tolist() == [2400, 300]


ROWS = np.arange(30)
TIMES = np.cumsum(1000 * (1 + ROWS**2 % 7))


@pytest.mark.parametrize(
    "table",
    [
        {"day": np.datetime64("2025-03-04") + TIMES // 86400, "logged": 1741046400 + TIMES},
        {"date": np.datetime64("2025-03-04") + ROWS // 3, "hour": ROWS % 3 * 8},
        {"day": ROWS // 3 + 1, "hour": ROWS % 3 * 8},
        {"bytes": TIMES + 0.5, "time": TIMES[::-1]},
        {"ticket": 500 + 3 * ROWS, "who": ["a"] * 30},
        {"ticket": TIMES, "opened": [f"4 de marzo a las 08:{n:02}" for n in ROWS]},
    ],
    ids=" ".join,
)
def test_a_column_that_may_not_hold_the_times_is_not_chosen(read, table):
    rows = [table, *zip(*table.values(), strict=True)]
    with pytest.raises(ValueError, match="--column"):
        read("\n".join(",".join(map(str, row)) for row in rows), content_kind="timestamps")
