"""Pool an item's fit, and say whether it may set prices."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from edf_spark.demand.assess import FIT_FAILED, NO_SALES
from edf_spark.demand.eligibility import RUNNING_DOWN, Reason, review_model
from edf_spark.demand.fitting.empirical_bayes import Priors
from edf_spark.demand.fitting.pooling import apply_prior
from edf_spark.demand.fitting.zones import zone_prior
from edf_spark.demand.model import Model
from edf_spark.records.convert import from_record, is_null
from edf_spark.settings.loading import Settings
from edf_spark.steps.price_context import product_of


@dataclass(frozen=True)
class Judged:
    """The pooled model, if there is one, and every reason not to price with it."""

    model: Model | None
    reasons: tuple[Reason, ...]


def judge(record: Mapping[str, Any], priors: Priors | None, settings: Settings) -> Judged:
    """`record` is a fit beside the item's facts. Without `priors` its model is taken as it is."""
    if is_null(record["kind"]):
        if is_null(record["reasons"]):
            return Judged(None, (NO_SALES,))
        return Judged(None, tuple(map(Reason, record["reason_codes"], record["reasons"])))
    try:
        model = from_record(Model, record)
        if priors:
            prior = priors.of(None if is_null(record["category"]) else record["category"])
            if prior and priors.between_zones is not None:
                prior = zone_prior(prior, priors.between_zones, np.asarray(record["of_all_zones"]))
            model = apply_prior(model, prior)
    except Exception as error:
        return Judged(None, (Reason(FIT_FAILED, f"pooling failed: {error}"),))
    reasons = review_model(model, settings.eligibility, settings.model)
    if (
        "sell_by" in record and product_of(record).rules(settings.pricing).sell_by
    ):  # it is run down on purpose
        reasons = [reason for reason in reasons if reason.code != RUNNING_DOWN]
    if not is_null(record["problem"]):
        reasons.append(Reason("bad_product_row", f"its row in products was rejected ({record['problem']})"))
    return Judged(model, tuple(reasons))
