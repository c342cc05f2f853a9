"""Times that name their zone: "10:05 AM PDT", or "10:05 Europe/London"."""

import re
from collections import defaultdict
from collections.abc import Iterable
from datetime import date, datetime
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from edf_spark.errors import InputError

# The same pattern runs in Python and in Spark. UTC and GMT are read with the offsets.
NAMED_ZONE = r"(?<=[\dmM.]) *[ \[]((?!UTC|GMT)[A-Z]{3,5}|[A-Z][A-Za-z]+/[\w/+-]+)\]?$"
# The Philippines and Cuba use these names too, but an export that has them means North America (RFC 5322).
_NORTH_AMERICAN = {"PST": "-0800", "CDT": "-0500"}


def names_a_zone(values: Iterable[str]) -> bool:
    return any(re.search(NAMED_ZONE, value) for value in values)


def zone_ids(names: Iterable[str], timezone: str, where: str) -> dict[str, str]:
    """Each known name as Spark spells that zone. One with several meanings has that of the retailer's `timezone`."""
    found: dict[str, str] = {}
    for name in names:
        if "/" in name:
            found |= {name: name} if name in available_timezones() else {}
            continue
        meanings = _meanings().get(name, {})
        offsets = [offset for offset, zones in meanings.items() if timezone in zones] or sorted(meanings)
        if len(offsets) > 1 and name in _NORTH_AMERICAN:
            offsets = [_NORTH_AMERICAN[name]]
        if len(offsets) > 1:
            raise InputError(
                f"{where}: {name} names several time zones ({', '.join(offsets)}). Set calendar.timezone to the one "
                "that is meant, or write the times with their offset"
            )
        if offsets:
            found[name] = f"UTC{offsets[0]}"
    return found


@cache
def _meanings() -> dict[str, dict[str, set[str]]]:
    """By abbreviation and then offset, the zones that use it in winter or in summer."""
    meanings: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for zone in available_timezones():
        for month in (1, 7):
            moment = datetime(date.today().year - 1, month, 15, tzinfo=ZoneInfo(zone))
            meanings[f"{moment:%Z}"][f"{moment:%z}"].add(zone)
    return meanings
