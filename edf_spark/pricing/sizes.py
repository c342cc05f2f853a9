"""Pack sizes as people write them: 64, 1.5 l, 500g, 6 x 330 ml."""

import re
from functools import lru_cache
from typing import NamedTuple

# Spark checks the `products` input with the same pattern.
SIZE = r"(?i)^(?:(\d+) ?[x\u00d7*] ?)?(?=[0.,]*[1-9])(\d*[.,]?\d+) ?-?([^\d\s.,/x\u00d7*][^\d/]*)?$"
# 1.000 g and 1,500 l mean one thing with a decimal point, and a thousand times more or less with a decimal comma.
AMBIGUOUS_SIZE = (
    r"(?i)(^|[ x\u00d7*])[1-9]\d{0,2}(\.\d{3} ?-?((mg|g|gr|grams?|ml)\b|$)|,\d{3} ?-?(k|l[ti]|l\b))"
)

_THOUSANDS = r"^([1-9]\d{0,2}),(\d{3})$"
_UNITS: dict[str, dict[str, float]] = {
    "g": {"mg": 0.001, "g": 1, "gr": 1, "gram": 1, "kg": 1000, "kilo": 1000},
    "ml": {"ml": 1, "cl": 10, "dl": 100, "l": 1000, "ltr": 1000, "litre": 1000, "liter": 1000},
    # An ounce may be a weight or a volume, so it is not turned into either.
    "oz": {"oz": 1, "floz": 1, "ounce": 1, "lb": 16, "pt": 16, "qt": 32, "gal": 128},
    "": dict.fromkeys(("", "pack", "pk", "ct", "count", "pc", "piece", "ea"), 1),
}


class PackSize(NamedTuple):
    amount: float
    unit: str


@lru_cache(maxsize=4096)
def pack_size(text: str | float | None) -> PackSize | None:
    """In the smallest usual unit of its kind. A unit that is not known is a kind of its own."""
    if text is None or not (found := re.match(SIZE, str(text).strip())):
        return None
    packs, number, unit = found.groups("")
    amount = int(packs or 1) * float(re.sub(_THOUSANDS, r"\1\2", number).replace(",", "."))
    unit = re.sub(r"[\s.]", "", unit.lower()).removesuffix("s")
    kind = next((kind for kind, factors in _UNITS.items() if unit in factors), unit)
    return PackSize(round(amount * _UNITS.get(kind, {}).get(unit, 1), 9), kind) if amount else None
