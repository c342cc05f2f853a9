"""Refuse a header that would be misread without a word: a rule or a cost left out, or a unit in a title dropped."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import fields

from edf_spark.errors import InputError
from edf_spark.ingest.columns import FIELDS, REVIEW_SHEET, plain
from edf_spark.ingest.hints import flag
from edf_spark.settings.pricing import RuleSettings

COST = r"\b(costs?|cogs|wholesale|(purchase|buy|buying) price)\b"

# Searched for among a title's words.
_LOOKS_LIKE = {
    "unit_cost": COST,
    "min_price": r"\bfloor\b|\b(min|minimum|lowest)\b.*\bprice\b|\bprice (min|minimum)\b",
    "max_price": r"\bceiling\b|\b(max|maximum|highest)\b.*\bprice\b|\bprice (max|maximum|cap|limit)\b",
    "locked": r"\b(lock|locked|fixed price|price (fixed|freeze|frozen)|do not reprice)\b",
    "tax_rate": r"^(vat|tax|gst)( rate| pct| percent)?$",
}
_ONLY_SETTINGS = {plain(field.name): field.name for field in fields(RuleSettings)}
_FOR_ONE_UNIT = re.compile(
    r"[^\w%]*|[A-Z]{3}|(?i:(per )?(each|ea|units?|items?|pcs|pieces?)|net|gross|total|(in|ex)\w*\.? (vat|tax|gst))"
)


def refuse_misread_columns(
    name: str, header: Sequence[str], found: Mapping[str, int], mapped: Collection[str], source: str
) -> None:
    """`mapped` are the fields that the user or a platform has named a column for, or left out."""
    unused = [
        title for position, title in enumerate(header) if position not in found.values() and plain(title)
    ]
    problems = (
        *_dropped_units(name, header, found, mapped),
        *(_unused_rules(unused, {*found, *mapped}) if name == "products" else ()),
        *(_unknown_in_decisions(unused) if name == "decisions" else ()),
    )
    if problems:
        raise InputError(f"{source}: " + "\n".join(problems))


def looks_like(pattern: str, title: str) -> bool:
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).casefold())
    return bool(re.search(pattern, " ".join(words)))


def _dropped_units(
    name: str, header: Sequence[str], found: Mapping[str, int], mapped: Collection[str]
) -> Iterator[str]:
    for field in FIELDS[name]:
        if field.kind == "number" and field.name in found.keys() - set(mapped):
            title = header[found[field.name]]
            for unit in re.findall(r"[(\[](.*?)[)\]]", title):
                if not _FOR_ONE_UNIT.fullmatch(unit.strip()):
                    yield (
                        f"column {title!r} is in {unit!r}, and {field.name} must be in the units and the currency that "
                        "products are sold in. Convert it; or, if it is in those, add "
                        + flag(f"{name}.columns.{field.name}", title)
                    )


def _unused_rules(unused: Sequence[str], settled: Collection[str]) -> Iterator[str]:
    for title in unused:
        if (rule := _ONLY_SETTINGS.get(plain(title).rstrip("%"))) and rule not in {
            f.name for f in FIELDS["products"]
        }:
            yield f"column {title!r} is no column of products: remove it, and set the rule in [pricing.products]"
        for field, pattern in _LOOKS_LIKE.items():
            if field not in settled and looks_like(pattern, title):
                yield (
                    f"column {title!r} looks like {field}. If it is, add {flag(f'products.columns.{field}', title)}; "
                    f'if not, map {field} to ""'
                )


def _unknown_in_decisions(unused: Sequence[str]) -> Iterator[str]:
    """A column that narrows a decision would leave it wider than it was meant."""
    if unknown := [title for title in unused if plain(title) not in map(plain, REVIEW_SHEET)]:
        known = ", ".join(field.name for field in FIELDS["decisions"])
        yield f"a decision has no {', and no '.join(map(repr, unknown))}. Its columns are {known}"
