"""Match a reviewer's rows to the proposals that they are about, and refuse them all if one is wrong."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from getpass import getuser
from typing import Any, get_args

import numpy as np

from edf_spark.demand.history import day_number
from edf_spark.errors import refuse_rows
from edf_spark.planning.review.override_limits import FAR_OVERRIDE, override_limits
from edf_spark.planning.review.proposal import DECIDED, ReviewDecision, Verb, digest
from edf_spark.pricing.currency import FINEST, decimals_of
from edf_spark.records.convert import from_record, is_null, to_record
from edf_spark.records.copying import replace
from edf_spark.records.key import ITEM_COLUMNS, ItemKey, key_of
from edf_spark.records.schema import Column, columns_of
from edf_spark.runtime.wording import count_of
from edf_spark.settings.loading import Settings

Row = Mapping[str, Any]

DECISION_COLUMNS = (
    Column("number", "BIGINT", "The order of decisions, from 1. A product's latest is the one in force."),
    Column("decision_id", "STRING", "The same for the same row given again, which then changes nothing."),
    *ITEM_COLUMNS,
    *columns_of(ReviewDecision),
    Column("note", "STRING", "The reviewer's own words."),
    Column("decided_at", "TIMESTAMP", "When it was recorded."),
    Column("proposal_run_id", "STRING", "The run whose plan it is about."),
    Column("current_price", "DOUBLE", "Today's price in that run."),
    Column("proposed_price", "DOUBLE", "The price that it proposed."),
    Column("source", "STRING", "The file or table that the row came from."),
)
OF_THE_PLAN = ("proposal", "proposed_price", "current_price", "review")

_CELLS = ("product_id", "zone", "decision", "price", "until", "proposed_price")
_UNPRICEABLE = {"excluded": "it is excluded", "bad_product_row": "its row of products was rejected"}


class _Fault(Exception):
    """What is wrong with a row."""


@dataclass
class Decided:
    """Rows of `decisions`, less their numbers, times and runs."""

    rows: dict[ItemKey, dict[str, Any]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def given_decisions(rows: Sequence[Row]) -> list[dict[str, Any]]:
    """The rows that are filled in, each with its `decision_id`. They have `source`, `row` and any `reason`."""
    given = [
        defaultdict(type(None), {name: value for name, value in row.items() if not is_null(value)})
        for row in rows
    ]
    given = [
        row
        for row in given
        if row["decision"] or row["price"] or not (row["reason"] or "empty").endswith("empty")
    ]
    for row in given:
        row["price"] = row["price"] and round(row["price"], FINEST)
        row["decision"] = (row["decision"] or "").strip().lower()
    refuse_rows([(row, cause) for row in given if (cause := _fault(row))], "decisions")
    # With no proposal named, only the whole file tells a new decision from an old one that is given again.
    whole = digest([[row[name] for name in _CELLS] for row in given])
    for row in given:
        about = row["proposal"] or (row["product_id"], row["zone"], row["source"], whole)
        row["decision_id"] = digest(about, row["decision"], row["price"], row["until"])
    return [*given]


def lookup_keys(given: Sequence[Row]) -> list[str]:
    """The product ids, proposals and decision ids that `decide` may ask about."""
    keys = (key for row in given for key in (*_spellings(row), row["proposal"], row["decision_id"]))
    return sorted(set(filter(None, keys)))


def decide(
    given: Sequence[Row], items: Sequence[Row], recorded: Collection[str], settings: Settings, as_of: date
) -> Decided:
    """`items` are of the latest run: verdict, description, proposal and latest decision. `recorded` are ids."""
    by_product, by_proposal = defaultdict(list), dict[str, Row]()
    for item in items:
        by_product[item["product_id"]].append(item)
        by_proposal |= {
            item[name]: item for name in ("proposal", f"{DECIDED}proposal") if not is_null(item[name])
        }
    found, faults, stale = Decided(), [], []
    for row in given:
        try:
            is_repeat = row["decision_id"] in recorded
            for item in _items_of(row, by_product, by_proposal, is_repeat):
                if is_repeat:
                    is_in_force = item[f"{DECIDED}decision"] == row["decision"]
                    stale += [row] * (
                        not is_in_force or (item["review"] == "waiting" and not row["proposal"])
                    )
                elif new := _record(row, item, settings, as_of):
                    first = found.rows.setdefault(key_of(item), new)
                    if any(str(first[name]) != str(new[name]) for name in ("decision", "price", "until")):
                        raise _Fault("an earlier row decides otherwise on the same product")
        except _Fault as fault:
            faults.append((row, str(fault)))
    refuse_rows(faults, "decisions")
    if stale:
        found.warnings.append(
            f"{count_of(len(stale), 'row')} of {stale[0]['source']}, such as row {stale[0]['row']}, had been given "
            "before, and changed nothing. To decide anew, use a new sheet from edf review, or a file of another name"
            " with no proposal column"
        )
    return found


def _fault(row: Row) -> str | None:
    verb, has_price = row["decision"], row["price"] is not None
    causes = {
        "it has a price and no decision: write override": not verb and has_price,
        row["reason"]: bool(row["reason"]),
        f"decision {verb!r} is not accept, reject or override": verb not in get_args(Verb),
        "an override needs a price": verb == "override" and not has_price,
        "only an override or a rejection has an until": verb == "accept" and row["until"] is not None,
        "a rejection has no price: write override": verb == "reject" and has_price,
    }
    return next((cause for cause, applies in causes.items() if applies), None)


def _spellings(row: Row) -> tuple[str, str]:
    """As given, and without the apostrophe that keeps a spreadsheet from running it."""
    return row["product_id"], row["product_id"].removeprefix("'")


def _items_of(
    row: Row, by_product: Mapping[str, list[Row]], by_proposal: Mapping[str, Row], is_repeat: bool
) -> list[Row]:
    """A proposal names its item even where a spreadsheet has turned the id into a number."""
    own = next((by_product[text] for text in _spellings(row) if text in by_product), [])
    if named := by_proposal.get(row["proposal"]):
        if own and own[0]["product_id"].lstrip("0") != named["product_id"].lstrip("0"):
            raise _Fault(f"its proposal is that of product {named['product_id']!r}")
        return [named]
    found = [item for item in own if row["zone"] in (None, item["zone"], "'" + item["zone"])]
    if not (found or is_repeat):
        raise _Fault(f"the latest run has no such product{' in zone ' + repr(row['zone']) if own else ''}")
    if row["decision"] == "override":  # with no zone, it is for all that it can be for
        return [item for item in found if not is_null(item["regular_price"])] or found
    if row["decision"] == "reject":
        return found
    is_held = (item[f"{DECIDED}decision"] in ("reject", "override") for item in found)
    return [
        item for item, held in zip(found, is_held, strict=True) if held or not is_null(item["proposal"])
    ] or found


def _record(row: Row, item: Row, settings: Settings, as_of: date) -> dict[str, Any] | None:
    """None if it would only say again what is in force."""
    last, verb = from_record(ReviewDecision, item, DECIDED), row["decision"]
    held = last.in_force(day_number(as_of) + 1)
    # The steps that are planned after an override were never shown to anyone.
    about = (
        ReviewDecision()
        if is_null(item["proposal"])
        else from_record(ReviewDecision, defaultdict(type(None), item))
    )
    is_second_thought = row["proposal"] is not None and row["proposal"] == last.proposal
    is_as_long = row["until"] == last.until or (verb == "reject" and row["until"] is None)
    is_again = held == verb and is_as_long and row["price"] in (None, last.price)
    if is_again and (verb == "override" or is_second_thought or about.proposal in (None, last.proposal)):
        return None
    if is_second_thought and row["proposal"] != about.proposal:
        about = last
    elif verb != "override" or row["proposal"]:
        _require_current(row, item, about, is_held=held in ("reject", "override"))
    if row["until"] and row["until"] <= as_of:
        raise _Fault(f"until {row['until']} is past: plans start on {as_of + timedelta(1)}")
    if verb == "override":
        _require_within_limits(row["price"], bool(row["confirm"]), item, settings, as_of)
    until = row["until"] or (as_of + timedelta(settings.review.reject_days) if verb == "reject" else None)
    price = row["price"] if verb == "override" else np.nan
    decision = replace(about, decision=verb, price=price, until=until, by=row["by"] or _user(), as_of=as_of)
    return (
        key_of(item)._asdict()
        | to_record(decision)
        | {name: row[name] for name in ("decision_id", "note", "source")}
        | {name: item[name] for name in ("current_price", "proposed_price")}
    )


def _require_current(row: Row, item: Row, about: ReviewDecision, is_held: bool) -> None:
    now = "no change" if about.proposal is None else f"{item['proposed_price']:.10g}"
    shown = row["proposed_price"] if row["proposal"] is None else None
    if row["proposal"] not in (None, about.proposal) or shown not in (None, item["proposed_price"]):
        raise _Fault(
            f"its proposal is outdated, and the latest run proposes {now}: get a new sheet from edf review"
        )
    if row["decision"] == "accept" and about.proposal is None and not is_held:
        raise _Fault("the latest run proposes no change to accept")
    if row["decision"] == "accept" and row["price"] not in (None, item["proposed_price"]):
        raise _Fault(f"it accepts {row['price']:.10g}, where {now} is proposed: write override")


def _require_within_limits(
    price: float, is_confirmed: bool, row: Row, settings: Settings, as_of: date
) -> None:
    if cause := next(filter(None, _unpriceable(row)), None):
        raise _Fault(f"it cannot be priced, because {cause}")
    limits = override_limits(row, settings, as_of)
    if decimals_of(price) > limits.decimals:
        raise _Fault(f"price {price:.10g} has more than {limits.decimals} decimals: round it")
    if broken := [words for words, low, high in limits.bounds if not low <= price <= high]:
        raise _Fault(f"price {price:.10g} breaks {' and '.join(broken)}")
    ratio = price / limits.today
    doubts = {
        f"looks like a slip beside today's {limits.today:.10g}": not 1 / FAR_OVERRIDE
        <= ratio
        <= FAR_OVERRIDE,
        "does not cover its cost, tax and fees": ratio < 1 and price < limits.covers_cost,
    }
    if not is_confirmed and (doubt := next((doubt for doubt, applies in doubts.items() if applies), None)):
        raise _Fault(f"price {price:.10g} {doubt}; if it is meant, write yes in a column confirm")


def _unpriceable(row: Row) -> Iterator[str | None]:
    yield from map(_UNPRICEABLE.get, row["reason_codes"])
    yield "it has never sold" if is_null(row["regular_price"]) else None


def _user() -> str:
    try:
        return getuser()
    except (OSError, KeyError):  # a container's user may have no name
        return "unknown"
