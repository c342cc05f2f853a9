"""Eligibility and the unpooled fit or update of each item of a batch."""

from collections.abc import Hashable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from edf_spark.catalog.baskets import AddOn
from edf_spark.catalog.checkpoint import (
    CONTRIBUTION,
    KEPT,
    SHOCKS,
)
from edf_spark.catalog.context import RunContext
from edf_spark.catalog.costs import SalesRates
from edf_spark.catalog.due import DUE
from edf_spark.catalog.fit_columns import reason_columns
from edf_spark.catalog.group_covariates import CovariateLookup
from edf_spark.catalog.prepare import PREPARED, Prepared
from edf_spark.demand.assess import FIT_FAILED, assess, failure
from edf_spark.demand.eligibility import Activity, Reason
from edf_spark.demand.fitting.evidence import shared_shocks, updated_evidence
from edf_spark.demand.fitting.progress import Progress
from edf_spark.demand.fitting.zones import as_one_product
from edf_spark.demand.model import Model, Provenance
from edf_spark.demand.models import Models
from edf_spark.demand.priors import USUAL_VARIANCE, ZONE_VARIANCE
from edf_spark.demand.quiet_days import NewDays
from edf_spark.demand.stock import StockHistory
from edf_spark.records.batches import in_batches
from edf_spark.records.convert import from_record, is_null, to_record, to_records
from edf_spark.records.key import key_of
from edf_spark.records.packing import compress, unpack
from edf_spark.records.schema import columns_of

PREVIOUS = "previous_"
LAST_VERSION = f"{PREVIOUS}last_version"

_EXCLUDED = Reason("excluded", "is listed in transactions.exclude_products")


def fit_batch(context: RunContext, items: pd.DataFrame, totals: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Rows of `FIT_COLUMNS`. An item is `PREPARED` and has any model under `PREVIOUS`, or has its last fit."""
    lookup = CovariateLookup(totals, context)
    rows = to_records(items)
    quiet = [row for row in rows if is_null(row[PREPARED]) and not is_null(row["kind"])]
    updated = in_batches(partial(_updated, lookup, context), quiet, _form)
    updates = dict(zip(map(key_of, quiet), updated, strict=True))
    for row in rows:
        result = key_of(row)._asdict()
        if row["product_id"] in context.settings.transactions.exclude_products:
            yield result | reason_columns([_EXCLUDED])
            continue
        found = updates.get(key_of(row), row) if is_null(row[PREPARED]) else _refitted(row, lookup, context)
        result |= _not_updated(row, found) if isinstance(found, Exception) else found
        if not is_null(result.get("kind")):
            last = row.get(LAST_VERSION)
            result["model_version"] = 1 if is_null(last) else int(last or 0) + 1
        yield result | to_record(from_record(AddOn, row) if "brought_by" in row else None)


def _refitted(row: dict[str, Any], lookup: CovariateLookup, context: RunContext) -> dict[str, Any]:
    prepared: Prepared = unpack(row[PREPARED])
    has_previous = not (context.refits_all or is_null(row.get(f"{PREVIOUS}kind")))
    found = assess(
        prepared.cleaned,
        context.calendar,
        context.settings.eligibility,
        context.settings.model,
        from_record(Model, row, PREVIOUS) if has_previous else None,
        None if prepared.part is None else partial(lookup.of, row, prepared.part),
        _spread(context),
    )
    result: dict[str, Any] = {**prepared.columns, **reason_columns(found.reasons), "evidence": found.evidence}
    provenance = Provenance("refit", context.as_of, row[DUE]) if found.model else None
    result |= to_record(found.activity) | to_record(found.model) | to_record(provenance)
    if prepared.kept is None or prepared.part is None or FIT_FAILED in result["reason_codes"]:
        return result
    shocks = None if found.evidence is None else shared_shocks(found.evidence)
    result |= {CONTRIBUTION.name: compress(prepared.part.tobytes()), SHOCKS.name: shocks}
    return result | to_record(prepared.kept, KEPT) | to_record(found.progress, KEPT)


def _form(row: dict[str, Any]) -> Hashable:
    """Settings decide the rest of a model's form."""
    return row["as_of"], np.size(row["new_units"]), () if is_null(row["terms"]) else tuple(row["terms"])


def _updated(
    lookup: CovariateLookup, context: RunContext, rows: list[dict[str, Any]]
) -> Iterator[dict[str, Any]]:
    # Imported here because it loads numba, which a driver does not need.
    from edf_spark.demand.fitting.update import follow_groups, update_models

    models, covariates = Models([from_record(Model, row) for row in rows]), lookup.of_last_days(rows)
    before = [from_record(Progress, row, KEPT) for row in rows]
    new = [from_record(NewDays, row) for row in rows]
    if len(new[0].new_units):
        found = list(update_models(models, before, new, covariates, context.calendar))
    else:
        found = list(follow_groups(models, before, covariates))
    shocks = np.array([row[SHOCKS.name] for row in rows])
    evidence = updated_evidence(Models([model for model, _ in found]), shocks, _spread(context))
    for row, (model, progress), own in zip(rows, found, evidence, strict=True):
        yield row | to_record(model) | to_record(progress, KEPT) | {"evidence": own}


def _not_updated(row: dict[str, Any], error: Exception) -> dict[str, Any]:
    """With nothing kept, the next run refits it."""
    known = (column.name for part in (Activity, StockHistory, SalesRates) for column in columns_of(part))
    return {name: row[name] for name in known} | reason_columns([failure(error)])


def _spread(context: RunContext) -> np.ndarray:
    return ZONE_VARIANCE if context.chain.is_zoned else USUAL_VARIANCE


def pool_zones(fits: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Rows of `PRODUCT_COLUMNS`, from the `evidence` of every zone of some products."""
    for product_id, zones in fits.groupby("product_id")["evidence"]:
        # Sorted first, so that the order in which rows arrive cannot show in the last digits.
        evidence, of_all_zones = as_one_product(np.sort(np.stack(list(zones)), axis=0).sum(axis=0))
        yield {"product_id": product_id, "evidence": evidence, "of_all_zones": of_all_zones}
