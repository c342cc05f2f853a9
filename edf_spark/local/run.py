"""The whole job on pandas frames, in one process and with no warehouse."""

from datetime import date

import pandas as pd

from edf_spark.errors import InputError
from edf_spark.local.catalog import fit_catalog
from edf_spark.local.daily import daily_sales
from edf_spark.pricing.product import Product
from edf_spark.records.convert import from_record, to_record, to_records
from edf_spark.settings.loading import Settings, parse_day
from edf_spark.steps.recommend import recommend

_NEEDED = {
    "transactions": ("product_id", "timestamp", "quantity"),
    "competitors": ("product_id", "timestamp", "price"),
    "prices": ("product_id", "date", "price"),
    "inventory": ("product_id", "on_hand"),
    "products": ("product_id",),
}
_FACTS = ["category", "unit_cost", "min_price", "max_price", "min_sell_through", "locked_price"]


def run_in_pandas(
    transactions: pd.DataFrame,
    *,
    competitors: pd.DataFrame | None = None,
    prices: pd.DataFrame | None = None,
    inventory: pd.DataFrame | None = None,
    products: pd.DataFrame | None = None,
    as_of: date | str | None = None,
    settings: Settings | None = None,
) -> dict[str, pd.DataFrame]:
    """`daily_sales`, `eligibility`, `models`, `price_plans` and `price_recommendations`, by name.

    The frames must be clean and typed, with the standard column names and the retailer's own times.
    """
    settings = settings or Settings()
    _require_columns(
        dict(zip(_NEEDED, (transactions, competitors, prices, inventory, products), strict=True))
    )
    sold = pd.to_datetime(transactions.loc[transactions["quantity"] > 0, "timestamp"])
    if sold.empty:
        raise InputError("transactions holds no sale")
    last_day = parse_day(sold.max() if as_of is None else as_of)
    daily = daily_sales(transactions, competitors, prices, inventory, settings, last_day)
    facts = describe_products(products, inventory, last_day)
    categories = {key: product.category for key, product in facts.items() if product.category}
    priced = daily[~daily["product_id"].isin(settings.transactions.exclude_products)]
    catalog = fit_catalog(priced, categories, settings, last_day)

    tables: dict[str, list[dict]] = {
        "eligibility": [],
        "models": [],
        "price_plans": [],
        "price_recommendations": [],
    }
    for product_id, found in catalog.products.items():
        key, reasons = {"product_id": product_id}, [reason.text for reason in found.reasons]
        tables["eligibility"].append({**key, "eligible": not reasons, "reasons": reasons})
        if found.model is None:
            continue
        tables["models"].append(key | to_record(found.model))
        result = recommend(
            found.model,
            not reasons,
            facts.get(product_id, Product(product_id)),
            catalog.calendar,
            settings.pricing,
        )
        if result.plan:
            tables["price_plans"].append(key | to_record(result.plan))
        if path := result.schedule:
            tables["price_recommendations"] += [
                {**key, "period": period, "price": price, "demand": units, "revenue": price * units}
                for period, (price, units) in enumerate(zip(path.path_price, path.path_sales, strict=True), 1)
            ]
    return {"daily_sales": daily} | {name: pd.DataFrame(rows) for name, rows in tables.items()}


def describe_products(
    products: pd.DataFrame | None, inventory: pd.DataFrame | None, as_of: date
) -> dict[str, Product]:
    facts = (pd.DataFrame() if products is None else products).reindex(columns=["product_id", *_FACTS])
    counts = (pd.DataFrame() if inventory is None else inventory).reindex(
        columns=["product_id", "date", "on_hand"]
    )
    counts["date"] = pd.to_datetime(counts["date"])
    latest = (
        counts[~(counts["date"] > pd.Timestamp(as_of))]
        .sort_values("date")
        .groupby("product_id")["on_hand"]
        .last()
    )
    joined = facts.set_index("product_id").join(latest, how="outer").reset_index(names="product_id")
    return {
        record["product_id"]: from_record(Product, record | {"deliveries": ()})
        for record in to_records(joined)
    }


def _require_columns(frames: dict[str, pd.DataFrame | None]) -> None:
    for name, frame in frames.items():
        if frame is None:
            continue
        missing = [column for column in _NEEDED[name] if column not in frame]
        if name == "transactions" and "unit_price" not in frame and "revenue" not in frame:
            missing.append("unit_price or revenue")
        if missing:
            raise InputError(f"{name} has no column {missing[0]}")
