"""Find inputs and rules whose product ids miss the sales log's. Their costs, limits or stock would go unused."""

from collections.abc import Collection, Mapping
from datetime import date

from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F

from edf_spark.demand.assess import NO_SALES
from edf_spark.ingest.load import LoadLog
from edf_spark.ingest.opening.sources import LOGS
from edf_spark.planning.idle_rules import SLIPS, loosely, named_products, warn_of_idle_rules
from edf_spark.runtime.progress import log
from edf_spark.runtime.wording import count_of
from edf_spark.settings.loading import Settings
from edf_spark.warehouse.input_tables import INPUTS, PRODUCTS
from edf_spark.warehouse.result_tables import ELIGIBILITY
from edf_spark.warehouse.runs import Run, last_built
from edf_spark.warehouse.sql import quote_date, quote_text
from edf_spark.warehouse.store import Warehouse

_LOOSE_ID = f"regexp_replace(lower(product_id), r'{SLIPS}', '')"


def check_rule_names(warehouse: Warehouse, settings: Settings, items: DataFrame) -> tuple[str, ...]:
    """Warnings for the categories and products that the settings name and the shop lacks. `items` are those sold."""
    ids = categories = list[str]()
    if named := named_products(settings):
        sold = items.select("product_id").union(warehouse.read(PRODUCTS).select("product_id"))
        ids = [
            row[0] for row in sold.distinct().where(F.expr(_LOOSE_ID).isin(*map(loosely, named))).collect()
        ]
    if settings.pricing.categories:
        described = warehouse.read(PRODUCTS).where("category IS NOT NULL")
        categories = [row[0] for row in described.select("category").distinct().collect()]
    return warn_of_idle_rules(settings, set(ids), set(categories))


def warn_of_stray_ids(
    warehouse: Warehouse, inputs: Collection[str], earlier: list[Run], loads: LoadLog
) -> None:
    """For those of `inputs` that match no sold product, or match some only loosely.

    Old lines are read only if the new ones give cause.
    """
    others = [name for name in inputs if name not in ("transactions", "stores")]
    if not others:
        return
    known = last_built(earlier)
    tables = {name: warehouse.from_clause(INPUTS[name]) for name in ("transactions", *others)}
    if known and not _strays(warehouse, tables | _new_rows(warehouse, tables, known, loads)):
        return
    for row in _strays(warehouse, tables):
        if row["misspelled"]:
            products = count_of(row["misspelled"], "product")
            message = "%s is not used for %s whose id the sales spell another way: it has %r for %r"
            log.warning(message, row["input"], products, row["given_as"], row["sold_as"])
        else:
            log.warning(
                "%s is not used: none of its ids, such as %r, is in the sales", row["input"], row["first_id"]
            )


def _strays(warehouse: Warehouse, tables: Mapping[str, str]) -> list[Row]:
    given = " UNION ALL ".join(
        f"SELECT DISTINCT {quote_text(name)} AS input, product_id FROM {rows}"
        for name, rows in tables.items()
    )
    found = warehouse.spark.sql(f"""
        WITH ids AS (SELECT product_id, collect_set(input) AS inputs FROM ({given}) GROUP BY product_id),
        alike AS (
            SELECT *, array_contains(inputs, 'transactions') AS is_sold,
                   collect_list(struct(product_id, inputs)) OVER (PARTITION BY {_LOOSE_ID}) AS spellings
            FROM ids),
        meant AS (
            SELECT input, product_id, is_sold,
                   if(is_sold, NULL, array_min(filter(spellings, other -> array_contains(other.inputs, 'transactions')
                                               AND NOT array_contains(other.inputs, input)).product_id)) AS sold_as
            FROM alike LATERAL VIEW explode(inputs) AS input)
        SELECT input, count_if(is_sold) AS sold, count(sold_as) AS misspelled, min(product_id) AS first_id,
               min_by(product_id, sold_as) AS given_as, min(sold_as) AS sold_as
        FROM meant GROUP BY input""").collect()
    return sorted(row for row in found if row["misspelled"] or not row["sold"])


def _new_rows(warehouse: Warehouse, tables: Mapping[str, str], known: Run, loads: LoadLog) -> dict[str, str]:
    """Of each log, the days that changed since the `known` run, which says what had sold by then."""
    since = quote_date(loads.first_change_after(known) or date.max)
    rows = {
        name: f"SELECT product_id FROM {tables[name]} WHERE date >= {since}"
        for name in tables
        if name in LOGS
    }
    rows["transactions"] += f"""
        UNION ALL SELECT product_id FROM {warehouse.from_clause(ELIGIBILITY)}
        WHERE run_id = {quote_text(known.run_id)} AND NOT array_contains(reason_codes, '{NO_SALES.code}')"""
    return {name: f"({query})" for name, query in rows.items()}
