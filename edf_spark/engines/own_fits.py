"""Items that are due are refitted on their whole histories. The others go on from their last fits."""

from functools import partial

from edf_spark.catalog import due
from edf_spark.catalog.baskets import AddOn
from edf_spark.catalog.checkpoint import CONTRIBUTION, KEPT
from edf_spark.catalog.context import RunContext
from edf_spark.catalog.fit import LAST_VERSION, fit_batch
from edf_spark.catalog.fit_columns import FIT_COLUMNS
from edf_spark.catalog.prepare import ITEM, PREPARED, PREPARED_COLUMNS, prepare_batch
from edf_spark.engines.engine import Engine, Rows
from edf_spark.records.key import ITEM_KEY
from edf_spark.records.schema import columns_of

_BASKETS_FOR = f"{KEPT}baskets_for"
_ADD_ONS = [column.name for column in columns_of(AddOn)]
_OF_THE_SUMS = [*ITEM_KEY, "category", "substitute_group", CONTRIBUTION.name, f"{KEPT}later_days"]


def own_fits(engine: Engine, context: RunContext) -> Rows:
    """Rows of `FIT_COLUMNS`."""
    may_update = context.can_update and not (context.refits_all or context.is_backfill)
    last = engine.last_fits() if may_update else None
    # Every fit that can be updated says for which period its baskets were counted.
    periods = (
        []
        if last is None
        else engine.collect(last[[_BASKETS_FOR]].dropna().drop_duplicates())[_BASKETS_FOR].tolist()
    )
    items, sums = _due_and_quiet(engine, context, last) if periods else _all_due(engine, context)
    if context.has_baskets:
        if last is not None and context.periods.has_begun and periods == [context.periods.start]:
            add_ons = (
                last[["product_id", *_ADD_ONS]].dropna(subset=["brought_by"]).drop_duplicates(["product_id"])
            )
        else:  # a year's orders are read once a period
            add_ons = engine.add_ons(context)
        items = engine.join(items, add_ons, ["product_id"])
    return engine.apply_with_sums(items, sums, partial(fit_batch, context), FIT_COLUMNS)


def prepared(engine: Engine, items: Rows, context: RunContext) -> tuple[Rows, Rows]:
    """The items that came with their histories; and the sums of all, by group and for the shop."""
    rows = engine.cache(engine.apply(items, partial(prepare_batch, context), PREPARED_COLUMNS))
    return rows[[column.name for column in ITEM]].dropna(subset=[PREPARED]), rows[["key", "sums"]].dropna()


def _all_due(engine: Engine, context: RunContext) -> tuple[Rows, Rows]:
    """The items and the sums, as `fit_batch` takes them."""
    reason = "forced" if context.refits_all else "new" if context.can_update else "always"
    items, sums = prepared(engine, engine.histories(context, context.as_of), context)
    return engine.join(engine.assign(items, due.DUE, reason), engine.previous_models(context), ITEM_KEY), sums


def _due_and_quiet(engine: Engine, context: RunContext, last: Rows) -> tuple[Rows, Rows]:
    """As `_all_due`."""
    is_whole, previous = engine.may_be_corrected, engine.previous_models(context)
    known = engine.histories(context, context.as_of) if is_whole else engine.last_days(context)
    step = partial(due.due_batch, context, is_whole)
    found = engine.cache(engine.apply(engine.join(known, last[due.NEEDED], ITEM_KEY), step, due.DUE_COLUMNS))
    reasons = found[found[due.DUE] != due.NOT_DUE][[*ITEM_KEY, due.DUE]]
    carried = [name for name in last.columns if name not in {"evidence", "model_version", *_ADD_ONS}]
    quiet = engine.join(found[found[due.DUE] == due.NOT_DUE], last[carried], ITEM_KEY)
    whole = engine.histories(context, context.as_of, only=reasons)
    refitted, sums = prepared(engine, engine.union(whole, quiet[_OF_THE_SUMS]), context)
    items = engine.union(
        engine.join(engine.join(refitted, reasons, ITEM_KEY), previous, ITEM_KEY),
        engine.join(quiet, previous[[*ITEM_KEY, LAST_VERSION]], ITEM_KEY),
    )
    return items, sums
