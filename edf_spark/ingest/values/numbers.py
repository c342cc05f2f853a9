"""Numbers as people write them: 1234.5, "$1,234.50", "1.234,50 €", "(12.00)", "12-"."""

import re
from collections.abc import Iterable

from pyspark.sql import Column
from pyspark.sql import functions as F

CURRENCY = r"(?:(?:[A-Z]{1,2} ?)?[$€£¥₹₩₽₺₪฿₫₱]|[A-Z]{3}|kr\.?|zł|Kč|Ft|Fr\.|lei|Rp\.?|Rs\.?|[円元원￥])"
_SPACE = "[\\s\u00a0\u202f\u2009]"
_DRESSING = f"^'|{CURRENCY}|^{_SPACE}+|{_SPACE}+$"

# Values that can be read only one way. The same patterns run in Python on a sample and in Spark on the rest.
DECISIVE = {
    mark: rf"^\D*(?:\d*\{mark}(?:\d{{1,2}}|\d{{4,}})|(?:0?|\d{{4,}})\{mark}\d+"
    rf"|\d+(?:[\{other}' \u00a0\u202f]\d{{2,3}})+\{mark}\d+"
    rf"|\d{{1,3}}(?:\{other}\d{{3}}){{2,}})(?:[eE][+-]?\d+)?\D*$"
    for mark, other in (".,", ",.")
}
AMBIGUOUS = r"^\D*[1-9]\d{0,2}[.,]\d{3}\D*$"


def decimal_votes(values: Iterable[str]) -> dict[str, int]:
    """How many of the values prove each decimal mark."""
    bare = [re.sub(_DRESSING, "", value) for value in values]
    return {mark: sum(bool(re.match(pattern, value)) for value in bare) for mark, pattern in DECISIVE.items()}


def decimal_mark(values: Iterable[str]) -> str:
    votes = decimal_votes(values)
    return "," if votes[","] > votes["."] else "."


def read_amount(text: str, mark: str) -> float | None:
    """On the driver, and without its sign. None unless the text is a number in this convention."""
    found = re.fullmatch(
        r"[-+(]?\s*([.,]?\d[\d.,'\s]*)([eE][-+]?\d\d?)?[-)]?", re.sub(_DRESSING, "", text).strip()
    )
    whole, _, fraction = (found[1].strip() if found else "").partition(mark)
    is_plain = re.fullmatch(r"\d*|\d{1,3}(\D\d{3})+", whole) and (fraction or "0").isdecimal()
    digits = "".join(filter(str.isdecimal, whole))
    return float(f"{digits}.{fraction or 0}{found[2] or ''}") if found and is_plain else None


def parse_number(text: Column, mark: str) -> Column:
    """Null unless the text is a number in this convention: 1,5 is never read as 15."""
    other = "," if mark == "." else "."
    group = f"[{other}'\u2019\\s\u00a0\u202f\u2009]"
    bare = F.regexp_replace(F.regexp_replace(text, _DRESSING, ""), "[\u2212\u2013]", "-")
    signed = F.regexp_replace(bare, rf"^\((.*)\)$|^(.*\d){_SPACE}*-$", "-$1$2")
    signed = F.regexp_replace(signed, f"^([+-]?){_SPACE}*(.*?){_SPACE}*$", "$1$2")
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    number = F.regexp_extract(
        signed, rf"^[+-]?(?:(?:{whole})(?:\{mark}\d*)?|\{mark}\d+)(?:[eE][+-]?\d+)?$", 0
    )
    dressed = F.translate(F.regexp_replace(number, group, ""), mark, ".")
    plain = text.rlike(rf"^-?\d{{1,15}}(\{mark}\d+)?$")
    # Only text that matched a number's pattern is cast, so the cast cannot fail in ANSI mode.
    return (
        F.when(plain, text if mark == "." else F.translate(text, ",", "."))
        .otherwise(F.nullif(dressed, F.lit("")))
        .cast("double")
    )
