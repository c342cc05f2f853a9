"""Turn the rows of one unit into the members of its joint plan."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from edf_spark.demand.fitting.priors import Priors
from edf_spark.demand.forecasting.outlook import Outlook
from edf_spark.demand.forecasting.steady import Elasticities, Steady
from edf_spark.pricing.member import Demand, Member
from edf_spark.records.convert import is_null
from edf_spark.settings.loading import Settings
from edf_spark.steps.judge import Judged, judge
from edf_spark.steps.market import market_of, product_of
from edf_spark.steps.surroundings import group_of
from edf_spark.steps.survey import Survey
from edf_spark.steps.units import has_substitutes

_NEVER_PRICED = {"bad_product_row", "excluded", "absurd_price"}


@dataclass
class Entry:
    """An item on its way through a plan."""

    record: Mapping[str, Any]
    judged: Judged
    outlook: Outlook | None = None
    member: Member | None = None
    error: Exception | None = None


def gather(
    records: list[dict[str, Any]], priors: Priors | None, survey: Survey, settings: Settings
) -> list[Entry]:
    """An item with no model to price with is a member too, if its neighbours' prices or its line's bear on it."""
    pricing = settings.pricing
    entries = [Entry(record, judge(record, priors, settings)) for record in records]
    modelled: dict[tuple[str, str | None], list[Outlook]] = defaultdict(list)
    for entry in entries:
        record, model = entry.record, entry.judged.model
        try:
            if model:
                names = record["product_id"], "" if is_null(record["category"]) else record["category"]
                entry.outlook = Outlook(model, survey.calendar, pricing.periods, pricing.period_days, *names)
            if entry.outlook and not entry.judged.reasons:
                entry.outlook.slope_errors()  # a damaged model must fail here, and not among its neighbours
                entry.member = _member(entry, entry.outlook, survey, settings, priced=True)
                for link in _links(record):
                    modelled[link].append(entry.outlook)
        except Exception as error:
            entry.error = error

    like = {link: Elasticities(outlooks) for link, outlooks in modelled.items()}
    for entry in entries:
        record = entry.record
        nearest = next((link for link in _links(record) if link in like), None)
        if entry.member is None and nearest and not is_null(record["regular_price"]):
            follows = nearest[0] == "line" and not entry.error
            follows &= _NEVER_PRICED.isdisjoint(reason.code for reason in entry.judged.reasons)
            units = np.full(pricing.periods, record["recent_units"] * pricing.period_days)
            demand = Steady(units, record["regular_price"], like[nearest])
            entry.member = _member(entry, demand, survey, settings, priced=follows)
    return entries


def _links(record: Mapping[str, Any]) -> list[tuple[str, str | None]]:
    """Those whose elasticities it would borrow, the nearest first."""
    line = [] if is_null(record["price_line"]) else [("line", record["price_line"])]
    return [
        *line,
        ("group", group_of(record)),
        ("category", None if is_null(record["category"]) else record["category"]),
    ]


def _member(entry: Entry, demand: Demand, survey: Survey, settings: Settings, *, priced: bool) -> Member:
    record, product = entry.record, product_of(entry.record)
    group = group_of(record) if has_substitutes(settings) and not is_null(record["group_share"]) else None
    market = market_of(record, entry.judged.model, product.rules(settings.pricing), survey)
    return Member(product, market, demand, settings.pricing, group, priced=priced)
