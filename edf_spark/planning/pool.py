"""Give a fit its prior, and decide whether it may set prices: on its own evidence, or with similar products'."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from functools import partial

import numpy as np

from edf_spark.catalog.context import RunContext
from edf_spark.catalog.costs import costs_from
from edf_spark.demand.assess import FIT_FAILED, NO_SALES
from edf_spark.demand.eligibility import BORROWABLE, RUNNING_DOWN, Reason, review_model
from edf_spark.demand.fitting.correction import corrected
from edf_spark.demand.fitting.empirical_bayes import Prior, Priors
from edf_spark.demand.fitting.pooling import apply_priors
from edf_spark.demand.fitting.zones import zone_prior
from edf_spark.demand.history import day_number
from edf_spark.demand.model import Borrowing, Model
from edf_spark.demand.plain import with_plain, within_reach
from edf_spark.demand.scales import FEW
from edf_spark.planning.stages import PooledModel, Row
from edf_spark.pricing.product import Product
from edf_spark.records.batches import in_batches
from edf_spark.records.convert import from_record, is_null
from edf_spark.records.copying import replace

_OF_HISTORY = {"few_selling_days", "few_prices", "price_follows_demand"}
_LITTLE_EVIDENCE = 1.0  # a standard error, beyond which a product adds next to nothing to its brand's mean

_Found = tuple[Model, Model] | Exception  # an item's own model and its pooled one


def pool(rows: Iterable[Row], priors: Priors | None, context: RunContext) -> list[PooledModel]:
    """Without `priors`, the models are stored ones: pooled already, and beside their last verdicts."""
    known = [defaultdict(type(None), row) for row in rows]
    items = [PooledModel(row, product_of(row, context.as_of)) for row in known]
    fitted = [item for item in items if not is_null(item.row["kind"])]
    models = iter(in_batches(partial(_models, priors, context), fitted))
    pooled = []
    for item in items:
        found = None if is_null(item.row["kind"]) else next(models)
        model, reasons = _judge(item.row, item.product, found, priors, context)
        if model and not context.settings.model.competitor_reply:
            model = replace(model, reply=replace(model.reply, competitor_reply=np.nan, reply_error=np.nan))
        pooled.append(replace(item, model=model, reasons=tuple(reasons)))
    return pooled


def product_of(row: Row, as_of: date) -> Product:
    days, units = row["delivery_days"], row["delivery_units"]
    deliveries = () if is_null(days) else tuple(zip(map(int, days), map(float, units), strict=True))
    cost, changes = costs_from(row, day_number(as_of))
    return from_record(
        Product, defaultdict(type(None), row, deliveries=deliveries, unit_cost=cost, cost_changes=changes)
    )


def _models(
    priors: Priors | None, context: RunContext, items: list[PooledModel]
) -> list[tuple[Model, Model]]:
    fitted = [from_record(Model, item.row) for item in items]
    if not priors:
        return [(model, model) for model in fitted]
    pairs = list(zip(fitted, items, strict=True))
    pooled = apply_priors(fitted, [_prior_of(own, item, priors) for own, item in pairs])
    return [
        (own, _adjusted(model, own, item, priors, context))
        for model, (own, item) in zip(pooled, pairs, strict=True)
    ]


def _judge(
    row: Row, product: Product, found: _Found | None, priors: Priors | None, context: RunContext
) -> tuple[Model | None, list[Reason]]:
    settings = context.settings
    given = [NO_SALES] if is_null(row["reasons"]) else list(map(Reason, row["reason_codes"], row["reasons"]))
    if found is None:
        return None, given
    if isinstance(found, Exception):
        return None, [Reason(FIT_FAILED, f"pooling failed: {found}")]
    fitted, model = found

    def reviewed(borrows: bool) -> list[Reason]:
        enough = borrows and row["selling_days"] >= min(FEW, settings.eligibility.min_selling_days)
        of_history = [r for r in given if r.code in _OF_HISTORY and not (enough and r.code in BORROWABLE)]
        reasons = of_history or review_model(model, settings.eligibility, borrows)
        is_cleared = product.own_settings(settings.pricing).sell_by  # and so run down on purpose
        return [reason for reason in reasons if not (is_cleared and reason.code == RUNNING_DOWN)]

    wanted, stored = settings.model.borrow_elasticity, model.borrowing
    is_shown = not priors.similar.why_not if priors else stored.may_borrow
    may_borrow = bool(
        model.prior_source != "none"
        and (wanted is True or (wanted and is_shown and model.spec.further_terms))
    )
    reasons = own = reviewed(borrows=False)
    if own and may_borrow:
        reasons = reviewed(borrows=True)
    elif (
        own and own[0].code in BORROWABLE and priors and priors.catalog and wanted and priors.similar.why_not
    ):
        reasons = [replace(own[0], text=f"{own[0].text}, and {priors.similar.why_not}"), *own[1:]]
    borrowed = bool(own and not reasons) or bool(may_borrow and stored.borrowed)
    depth = priors.similar.of(product.category).markdown_depth if priors else stored.markdown_depth
    if not is_null(row["problem"]):
        reasons.append(Reason("bad_product_row", f"its row in products was rejected ({row['problem']})"))
    model = replace(model, borrowing=Borrowing(may_borrow, borrowed, depth))
    return within_reach(model, fitted, context.calendar, not reasons) if priors else model, reasons


def _prior_of(model: Model, item: PooledModel, priors: Priors) -> Prior | None:
    row, product = item.row, item.product
    prior = priors.of(product.category)
    if prior and priors.between_zones is not None:
        prior = zone_prior(prior, priors.between_zones, np.asarray(row["of_all_zones"]))
    elif prior and not model.own_standard_error < _LITTLE_EVIDENCE:
        mean = prior.mean.copy()
        mean[0] += priors.similar.shift(product.category, product.brand, model.mean_price)
        prior = replace(prior, mean=mean)
    return prior


def _adjusted(pooled: Model, model: Model, item: PooledModel, priors: Priors, context: RunContext) -> Model:
    """To plain sales, to the lots and to its category's competitors. `model` is its own."""
    product, pooled = item.product, with_plain(pooled, priors.shifts.get(item.row["zone"], 0.0))
    if context.response:
        pooled = corrected(pooled, context.response.correction(product.category))
    if "competition" in model.terms and model.spec.further_terms:
        pooled = replace(pooled, reply=priors.replies.pooled(model.reply, product.category))
    # Pooling trades level for coefficients, most of all with few sales. That is no change in how demand is running.
    return replace(pooled, usual_units=(model.usual_units or 0.0) * pooled.recent_level / model.recent_level)
