"""The order of `edf promotions`: one pass over the histories, then the ledger and the calendar on the driver."""

from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from edf_spark.catalog.context import RunContext
from edf_spark.deals.batch import BATCH_COLUMNS, DEAL_COLUMNS, FAULT, PROSPECT, PROSPECT_COLUMNS, deals_batch
from edf_spark.deals.calendar import cuts_of, propose
from edf_spark.deals.ledger import ledger_of
from edf_spark.deals.result import RESULT_COLUMNS
from edf_spark.deals.split import SHARES, with_shares
from edf_spark.engines.engine import Engine, Rows
from edf_spark.engines.own_fits import prepared
from edf_spark.engines.planner import survey_catalog
from edf_spark.errors import InputError
from edf_spark.records.key import CHAIN, ITEM_KEY
from edf_spark.runtime.progress import log
from edf_spark.runtime.wording import count_of

LEAST_DEALS = 20  # that a zone must have had, for a calendar

_NAMES = [column.name for column in RESULT_COLUMNS]


@dataclass(frozen=True)
class Promotions:
    """Rows of `RESULT_COLUMNS`. The calendar's `slots` and the solver's `gap` are the largest of any zone."""

    ledger: pd.DataFrame
    calendar: pd.DataFrame | None = None
    slots: int = 0
    gap: float = 0.0


def promotions_of(
    engine: Engine, fits: Rows, context: RunContext, listed: pd.DataFrame, proposes: bool
) -> Promotions:
    """`fits` are pooled models beside their facts, and `listed` has the rows of `listed_deals`."""
    if not context.settings.model.spec.further_terms:
        raise InputError("the paper's model knows no deals: run with model.kind = counts")
    context = replace(context, survey=survey_catalog(engine, fits, context))
    items, sums = prepared(engine, engine.histories(context, context.as_of), context)
    step = partial(deals_batch, context, proposes)
    rows = engine.cache(engine.apply_with_sums(engine.join(items, fits, ITEM_KEY), sums, step, BATCH_COLUMNS))

    def having(name: str, *columns: str) -> pd.DataFrame:
        return engine.collect(rows.dropna(subset=[name])[list(columns)])

    if len(faults := having(FAULT.name, "product_id", FAULT.name)):
        log.warning("%s left out, such as %r: %s", count_of(len(faults), "product"), *faults.iloc[0])
    past = having("status", *(column.name for column in DEAL_COLUMNS)).reset_index(drop=True)
    trades = engine.totals(rows[["key", "sums"]].dropna())
    past = with_shares(past, trades, context.first_day)
    ledger = ledger_of(past, listed)
    names = engine.collect(engine.products()[["product_id", "category"]]).set_index("product_id")["category"]
    if not proposes:
        return Promotions(ledger)

    cuts = cuts_of(ledger).merge(past[[*ITEM_KEY, "start", "status", "is_flagged", *SHARES]])
    cuts = cuts.astype({"is_flagged": bool})
    coming = listed[listed["end"] > context.as_of]
    prospects = having(f"{PROSPECT}today", *(column.name for column in PROSPECT_COLUMNS))
    counts = cuts["zone"].value_counts()
    calendars = [
        propose(own, cuts[cuts["zone"] == zone], coming[coming["zone"].isin([zone, CHAIN])], context)
        for zone, own in prospects.groupby("zone")
        if counts.get(zone, 0) >= LEAST_DEALS
    ]
    too_few = f"too few past deals to learn from: {LEAST_DEALS} with a cut are needed"
    if not calendars:
        raise InputError(
            f"there is no calendar, because the shop has had {max(counts, default=0)}, which is {too_few}"
        )
    if without := prospects["zone"].nunique() - len(calendars):
        log.warning(
            "%s no calendar, with %s",
            count_of(without, "zone") + (" has" if without == 1 else " have"),
            too_few,
        )
    if prospects[f"{PROSPECT}earns"].map(lambda earns: pd.isna(earns[0])).all():
        raise InputError(
            "no product has a cost, so no deal can be valued: give unit_cost, or set pricing.assumed_margin"
        )
    booked = _as_booked(coming[coming["start"] > context.as_of], prospects, names)
    deals = pd.concat([each.astype(object) for each in (booked, *(found.deals for found in calendars))])
    deals = deals.sort_values(["start", *ITEM_KEY], ignore_index=True).infer_objects()
    return Promotions(
        ledger, deals, max(found.slots for found in calendars), max(found.gap for found in calendars)
    )


def _as_booked(listed: pd.DataFrame, prospects: pd.DataFrame, categories: pd.Series) -> pd.DataFrame:
    """So that the calendar, given back, cancels none. Each keeps its own discount."""
    booked = listed.assign(status="booked", category=listed["product_id"].map(categories))
    today = prospects[[*ITEM_KEY, f"{PROSPECT}today"]].rename(columns={f"{PROSPECT}today": "regular_price"})
    return booked.merge(today, "left", ITEM_KEY).reindex(columns=_NAMES)
