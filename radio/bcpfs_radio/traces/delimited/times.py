"""A column of times, whether numbers or dates, as milliseconds from its earliest."""

import re

import numpy as np

from bcpfs_radio.model.channel import Ints
from bcpfs_radio.model.fading import Floats
from bcpfs_radio.trace_columns import TIME_UNITS_MS
from bcpfs_radio.traces.delimited.numbers import parse_numbers, refuse_ambiguous_thousands
from bcpfs_radio.traces.delimited.table import Bytes, Column

_DAY_MS = 86_400_000
_SPREADSHEET_DAYS = range(40_179, 51_136)  # 2010 to 2039
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_CLOCK = (
    r"(?P<hour>00?)[:.\-h](?P<minute>00)(?:[:.\-](?P<second>00)(?:[.,](?P<fraction>0{1,9}))?)?"
    r"\s*(?P<half>[ap])?(?:\.?m\.?)?"
)
_PACKED_CLOCK = r"(?P<hour>00)(?P<minute>00)(?P<second>00)(?:[.,](?P<fraction>0{1,9}))?"
_ZONE = (
    r"(?:\s*(?:z|utc|gmt)|\s+(?P<zone>[a-z]{3,5}))?"
    r"(?:\s*(?P<sign>[+-])(?P<zone_hour>00)(?::?(?P<zone_minute>00))?)?"
)
_DATES = (
    r"(?P<year>0000)[-./](?P<month>00?)[-./](?P<day>00?)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
    r"(?P<first>00?)(?P<mark>[-./]) ?(?P<middle>00?)[-./] ?(?P<year>0000|00)",
    rf"(?P<day>00?)[-. ]+{_NAME}[-, ]+(?P<year>0000|00)",
    rf"{_NAME} (?P<day>00?)(?:st|nd|rd|th)?,? (?P<year>0000)",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
# These match a time's shape: the text with each digit replaced by 0.
_SHAPES = [
    rf"{_WEEKDAY}{date}(?:t|_|,?\s+(?:at )?|-){clock}{_ZONE}"
    for date in _DATES
    for clock in (_CLOCK, _PACKED_CLOCK)
] + [
    rf"(?=.*:){_CLOCK}{_ZONE}",
    # As `date` and `ctime` print them, with the year last.
    rf"{_WEEKDAY}{_NAME} +(?P<day>00?) {_CLOCK}{_ZONE} (?P<year>0000)",
    rf"{_WEEKDAY} ?(?P<day>00?) {_NAME} {_CLOCK}{_ZONE} (?P<year>0000)",
]
_NUMBER = re.compile(
    r"(?=.*\d)[+-]?[\d\s'’]*[.,]?\d*(e[+-]?\d+)?|\d{1,3}([.,]\d{3})+([.,]\d+)?", re.I
)
_FIELDS = ("year", "month", "day", "first", "middle", "hour", "minute", "second")


def parse_times_ms(
    column: Column, unit: str | None, delimiter: str, notes: list[str]
) -> tuple[Floats, str]:
    """The times, and the unit that they were in. `unit` is that of a plain number, if known."""
    if _NUMBER.fullmatch(column.text(0)):
        for separator in ",." if delimiter == ";" else ",":
            refuse_ambiguous_thousands(column, separator)
        return _from_numbers(column, unit, notes)
    return _from_dates(column, notes), "date"


def _from_numbers(column: Column, unit: str | None, notes: list[str]) -> tuple[Floats, str]:
    times = parse_numbers(column)
    usable = np.abs(times) < 1e20
    if not usable.all():
        raise column.error(usable.argmin(), "not a time")
    start = float(times.min())
    if start > 1e8 and re.fullmatch(r"\d[.,]\d{1,7}e\+?\d+", column.text(0).lower()):
        raise column.error(0, "rounded by a spreadsheet; export it with all digits")
    if unit is None and int(start) in _SPREADSHEET_DAYS and (times % 1).any():
        raise column.error(0, "which may be a spreadsheet's date; give --time-unit days or s")
    if unit is None or (unit == "days" and start > 1e8):
        # Only Unix times are this large, and their size gives their unit away.
        units = ((1e17, "ns"), (1e14, "us"), (1e11, "ms"), (-1e20, "s"))
        unit = next(name for least, name in units if start >= least)
        if start < 1e8:
            notes.append(f"{column.name} is taken as seconds; if it is not, give --time-unit")
    return np.round((times - start) * TIME_UNITS_MS[unit], 0 if unit == "days" else 6), unit


def _from_dates(column: Column, notes: list[str]) -> Floats:
    """Rows are grouped by shape, and each shape's digits are then read for all its rows at once."""
    matrix = column.matrix()
    matrix[matrix > 127] = ord(" ")  # The only such characters in a date are kinds of space.
    digits = matrix - ord("0")
    shapes = (matrix - digits * (digits < 10)).view(column.fields.dtype).ravel()

    field = {name: np.full(len(shapes), -1, np.int64) for name in _FIELDS}
    offset_ms = np.zeros(len(shapes))
    dotted, zones = False, set()
    unread = np.arange(len(shapes))
    while len(unread):
        shape = shapes[unread[0]].decode()
        found = next(filter(None, (re.fullmatch(known, shape, re.I) for known in _SHAPES)), None)
        if found is None:
            raise column.error(unread[0], "not a number or a time like 2019-12-16 12:27:05")
        alike = shapes[unread] == shapes[unread[0]]
        rows, unread = unread[alike], unread[~alike]
        parts, offset_ms[rows] = _read_shape(found, digits[rows])
        for name, values in parts.items():
            field[name][rows] = values
        dotted |= found.groupdict().get("mark") == "."
        zones.add(found["zone"])
        if len(zones) > 1:
            raise column.error(rows[0], "in another time zone than those above; write times in UTC")

    hour, minute, second = field["hour"], field["minute"], field["second"]
    wrong = (hour > 24) | (minute > 59) | (second > 60)
    if wrong.any():
        raise column.error(wrong.argmax(), "which is no time of day")
    if (second < 0).all():
        notes.append(f"{column.name} has no seconds, so the rows of each minute are averaged")
    clock_ms = ((hour * 60 + minute) * 60 + np.maximum(second, 0)) * 1000 + offset_ms
    if (field["year"] < 0).all():
        # Times of day alone: a jump back by most of a day is midnight.
        days = np.cumsum(np.diff(clock_ms, prepend=clock_ms[0]) < -_DAY_MS / 2)
    else:
        days = _days(column, field, dotted)
    times_ms: Floats = (days - days.min()) * _DAY_MS + clock_ms
    return times_ms - float(times_ms.min())


def _read_shape(found: re.Match[str], digits: Bytes) -> tuple[dict[str, Ints], Floats]:
    """The whole fields, and what the fraction of a second and the time zone add in ms."""
    groups = {name: text.lower() for name, text in found.groupdict().items() if text}

    def number(name: str) -> Ints:
        start, end = found.span(name) if name in groups else (0, 0)
        value: Ints = digits[:, start:end] @ 10 ** np.arange(end - start - 1, -1, -1)
        return value

    parts = {name: number(name) for name in _FIELDS if name in groups}
    if "name" in groups:
        parts["month"] = np.full(len(digits), _MONTHS.index(groups["name"]) + 1)
    if len(groups.get("year", "")) == 2:
        parts["year"] += 2000
    if "half" in groups:
        parts["hour"] = parts["hour"] % 12 + 12 * (groups["half"] == "p")
    zone_ms = (number("zone_hour") * 60 + number("zone_minute")) * 60_000
    fraction_ms = number("fraction") * 1000.0 / 10 ** len(groups.get("fraction", ""))
    return parts, fraction_ms + (zone_ms if groups.get("sign") == "-" else -zone_ms)


def _days(column: Column, field: dict[str, Ints], dotted: bool) -> Ints:
    """Day numbers. Only their differences matter, so 01/02 is ambiguous only if those differ."""
    open_order = field["first"] >= 0
    orders = 2 if open_order.any() and not dotted else 1
    readings, wrong = [], []
    for day_field, month_field in [("first", "middle"), ("middle", "first")][:orders]:
        day = np.where(open_order, field[day_field], field["day"])
        month = np.where(open_order, field[month_field], field["month"])
        months = ((field["year"] - 1970) * 12 + month - 1).astype("datetime64[M]")
        dates = months.astype("datetime64[D]") + (day - 1)
        invalid = (month < 1) | (month > 12) | (dates.astype("datetime64[M]") != months)
        if invalid.any():
            wrong.append(int(invalid.argmax()))
        else:
            readings.append((dates - dates[0]).astype(np.int64))
    if not readings:
        raise column.error(max(wrong), "which is no date")
    differs = readings[0] != readings[-1]
    if differs.any():
        problem = "which may have the day or the month first; write dates as 2019-12-16"
        raise column.error(differs.argmax(), problem)
    days: Ints = readings[0]
    return days
