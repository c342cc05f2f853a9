"""Dates and times as people write them, and the retailer's day on which each falls."""

import re
from collections.abc import Collection, Mapping
from datetime import date

from pyspark.sql import Column
from pyspark.sql import functions as F

from edf_spark.ingest.values.time_zones import NAMED_ZONE

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = f"({'|'.join(_MONTHS)})[a-z]*\\.?"
_START = r"(?i)^\W*(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_YEAR, _DAY = r"(\d{4}|\d\d)", r"(\d\d?)(?:st|nd|rd|th)?"
_REST = r"(?![\d/])(.*)$"

NUMERIC = _START + rf"(\d\d?)[-/.] ?(\d\d?)[-/.] ?{_YEAR}" + _REST
_ISO = r"^\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?$"
# Each spelling that needs no decision, with the order of its three groups.
_SPELLINGS = {
    _START + r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)" + _REST: "ymd",
    r"(?i)^((?:19|20)\d\d)(\d\d)(\d\d)((?:[ T]?\d{6}| \d\d?:).*|)$": "ymd",
    _START + rf"{_DAY}\.?[-/ ]?{_MONTH},?[-/ ]?{_YEAR}" + _REST: "dmy",
    _START + rf"{_MONTH}[-/ ]{_DAY},?[-/ ]{_YEAR}" + _REST: "mdy",
}
_CLOCK = (
    r"(?i)^[ ,T]*(?:(\d\d?):?(\d\d)(?::?(\d\d)(?:[.,](\d+))?)?[\s\u202f]*(?:([ap])\.?m\.?)?)?"
    r"\s*(Z|(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?|UTC|GMT)?\s*$"
)
_SERIAL = r"^[3-7]\d{4}([.,]\d+)?$"  # spreadsheet days
_EPOCH = r"^\d{9,10}(\d{3}|\d{6}|\d{9})?(\.\d+)?$"
_DAYS_TO_1970 = 25_569


def looks_like_a_date(text: str) -> bool:
    return any(re.match(pattern, text) for pattern in (NUMERIC, *_SPELLINGS))


def looks_like_a_time(text: str) -> bool:
    """In any spelling that is read, numbers included."""
    return looks_like_a_date(text) or any(re.match(pattern, text) for pattern in (_SERIAL, _EPOCH))


def is_a_month(text: str) -> bool:
    return bool(
        re.fullmatch(rf"(?i)(19|20)\d\d[-/M]?(0[1-9]|1[0-2])|\d\d?[-/]\d{{4}}|{_MONTH}[-/ ]{_YEAR}", text)
    )


def possible_orders(values: Collection[str]) -> list[str]:
    """The orders that read the most dates like 01/02/24; none if there are no such dates."""
    triples = {found.groups()[:3] for value in values if (found := re.match(NUMERIC, value))}
    if not triples:
        return []
    read = {
        order: [day for triple in triples if (day := _as_date(triple, order))]
        for order in ("dmy", "mdy", "ymd")
    }
    most = max(len(days) for days in read.values())
    orders = [order for order, days in read.items() if len(days) == most]
    if "ymd" in orders and len(orders) > 1 and most:
        # Days misread as years spread over decades, so year-first is a candidate only if it is more compact.
        spans = {order: max(read[order]) - min(read[order]) for order in orders}
        if spans["ymd"] >= max(spans[order] for order in orders[:-1]):
            orders.pop()
    distinct = {tuple(read[order]): order for order in reversed(orders)}
    return sorted(distinct.values())


def _as_date(triple: tuple[str, ...], order: str) -> date | None:
    year, month, day = (int(triple[order.index(part)]) for part in "ymd")
    try:
        return date(year if year > 99 else year + (2000 if year < 70 else 1900), month, day)
    except ValueError:
        return None


def iso_text(text: Column, sample: Collection[str], order: str | None) -> Column:
    """The value as Spark casts it, or null. Only the spellings in the sample are tried, which is quicker."""
    spellings = {**_SPELLINGS, **({NUMERIC: order} if order else {})}
    unusual = [value for value in sample if not re.match(_ISO, value)]
    # Far quicker than the pattern.
    is_usual = (F.substring(text, 5, 1) == "-") & (F.substring(text, 8, 1) == "-")
    is_usual &= (F.octet_length(text) == 10) | (
        (F.octet_length(text) == 19) & (F.substring(text, 14, 1) == ":") & (F.substring(text, 17, 1) == ":")
    )
    result = F.when((is_usual & ~text.endswith("Z")) | text.rlike(_ISO), text)
    for index, (pattern, parts) in enumerate(spellings.items()):
        if index == 0 or pattern == NUMERIC or any(re.match(pattern, value) for value in unusual):
            result = result.when(text.rlike(pattern), _rewritten(text, pattern, parts))
    if any(re.match(_SERIAL, value) for value in unusual):
        seconds = F.round((F.translate(text, ",", ".").cast("double") - _DAYS_TO_1970) * 86_400)
        result = result.when(text.rlike(_SERIAL), F.timestamp_seconds(seconds).cast("string"))
    if any(re.match(_EPOCH, value) for value in unusual):
        digits = F.length(F.substring_index(text, ".", 1))
        seconds = text.cast("double") / F.pow(F.lit(1000), F.floor((digits - 9) / 3))
        result = result.when(
            text.rlike(_EPOCH), F.concat(F.timestamp_seconds(F.floor(seconds)).cast("string"), F.lit("Z"))
        )
    return result


def _rewritten(text: Column, pattern: str, order: str) -> Column:
    year, month, day = (F.regexp_extract(text, pattern, order.index(part) + 1) for part in "ymd")
    year = F.concat(F.when(F.length(year) == 4, "").when(year < "70", "20").otherwise("19"), year)
    if _MONTH in pattern:
        # By name, because the Python function of Spark 3.5 takes no column as the value.
        names = F.array(*map(F.lit, _MONTHS))
        month = F.call_function("array_position", names, F.lower(month)).cast("string")
    rest = F.regexp_extract(text, pattern, 4)
    hour, minute, second, fraction, half, zone = (
        F.regexp_extract(rest, _CLOCK, group) for group in range(1, 7)
    )
    hour = F.lpad(hour, 2, "0").cast("int")
    hour = F.when(half == "", hour).otherwise(hour % 12 + F.when(F.lower(half) == "p", 12).otherwise(0))
    clock = F.concat_ws(":", hour.cast("string"), F.lpad(minute, 2, "0"), F.lpad(second, 2, "0"))
    moment = F.concat(
        F.concat_ws("-", year, month, day), F.lit(" "), clock, F.lit("."), F.rpad(fraction, 6, "0")
    )
    # The trailing Z or offset is what tells an instant from a wall-clock time.
    offset = F.when(zone.rlike("[+-]"), F.regexp_replace(zone, "(?i)^(UTC|GMT)?", " UTC")).when(
        zone != "", " UTC"
    )
    return F.when(rest.rlike(_CLOCK), F.concat(moment, F.coalesce(offset, F.lit(""))))


def zoned_iso_text(
    text: Column, sample: Collection[str], order: str | None, zones: Mapping[str, str]
) -> Column:
    """As `iso_text`, for times that may end in one of the names of `zones`."""
    if not zones:
        return iso_text(text, sample, order)
    name = F.regexp_extract(text, NAMED_ZONE, 1)
    ids = F.create_map(*(F.lit(part) for name, zone in zones.items() for part in (name, f" {zone}")))
    iso = iso_text(F.regexp_replace(text, NAMED_ZONE, ""), {re.sub(NAMED_ZONE, "", v) for v in sample}, order)
    return F.concat(iso, F.when(name == "", "").otherwise(F.try_element_at(ids, name)))


def is_instant(iso: Column) -> Column:
    return iso.contains("UTC") | iso.endswith("Z") | iso.contains("/")


def instant_and_day(moment: Column, absolute: Column, timezone: str) -> tuple[Column, Column]:
    """`moment` is a timestamp in a UTC session: an instant where `absolute`, else the retailer's wall clock."""
    if timezone == "UTC":
        return moment, F.to_date(moment)
    instant = F.when(absolute, moment).otherwise(F.to_utc_timestamp(moment, timezone))
    return instant, F.to_date(F.when(absolute, F.from_utc_timestamp(moment, timezone)).otherwise(moment))
