"""The daily history that every model is fitted on."""

from edf_spark.records.key import ITEM_COLUMNS
from edf_spark.records.schema import Column, Table

DAILY_SALES = Table(
    "daily_sales",
    "One row per product, zone and day, from its first sale or listed price on. No row depends on a later day. "
    "With weekly sales, each day has a seventh of its week's units and revenue, and the week's lines.",
    (
        *ITEM_COLUMNS,
        Column("date", "DATE", "The day in the retailer's time zone."),
        Column("units", "DOUBLE", "Units sold, less those cancelled that day at the same price."),
        Column("revenue", "DOUBLE", "What those units earned, net of discounts."),
        Column("returned_units", "DOUBLE", "Units taken back that cancel no sale of that day and price."),
        Column("lines", "INT", "Sale lines at the prices that kept units after cancellations."),
        Column(
            "retail_price",
            "DOUBLE",
            "Unit-weighted price net of discounts. Without a sale: the listed price, else the last one paid.",
        ),
        Column("listed_price", "DOUBLE", "The listed price in force, in most of the zone's stores."),
        Column("promotion", "BOOLEAN", "The promotion flag of that listed price; null where not given."),
        Column("line_price", "DOUBLE", "Mean price per line, whatever its size. Null without a sale."),
        Column(
            "typical_price", "DOUBLE", "The price on most lines; the higher in a tie. Null without a sale."
        ),
        Column("typical_lines", "INT", "Lines at `typical_price`."),
        Column("low_price", "DOUBLE", "Lowest price paid. Null without a sale."),
        Column("high_price", "DOUBLE", "Highest price paid. Null without a sale."),
        Column(
            "min_other_price",
            "DOUBLE",
            "Lowest competitor price of the day within `competitors.max_ratio` times `retail_price`, either "
            "way; else the last such minimum, for up to `competitors.max_age_days`.",
        ),
        Column("other_price_date", "DATE", "The day on which `min_other_price` was seen."),
        Column("ignored_other_prices", "INT", "Competitor prices of the day left out as absurd."),
        Column("competitive_indicator", "DOUBLE", "`retail_price / (retail_price + min_other_price)`."),
        Column(
            "on_hand", "DOUBLE", "Stock at the end of a day with a count: the sum of each store's latest."
        ),
        Column("is_holiday", "BOOLEAN", "A holiday of `calendar.country` and `calendar.subdivision`."),
        Column("is_weekend", "BOOLEAN", "A weekend day of `calendar.country`."),
        Column(
            "sold_on_promotion",
            "BOOLEAN",
            "Whether half of the day's sales lines have the promotion flag; null where not given.",
        ),
        Column(
            "unit_cost", "DOUBLE", "The mean of the costs that the day's sales lines give; null for none."
        ),
        Column("tax_rate", "DOUBLE", "The same for their tax rates."),
        Column("fee_rate", "DOUBLE", "The same for their fee rates."),
        Column("cancelled_units", "DOUBLE", "Units taken back that did cancel a sale of that day and price."),
    ),
)

STAGED_SALES = Table(
    "staged_sales",
    "Internal, and only in a large shop: its sales lines added up, so that the next run reads only new ones.",
    (
        Column("run_id", "STRING", "The run that added them up."),
        Column("date", "DATE", "The day in the retailer's time zone."),
        Column("store", "STRING", "Null where the lines name none."),
        Column("currency", "STRING", "The same."),
        Column("first_sale", "TIMESTAMP", "The time of the first line."),
        Column("last_sale", "TIMESTAMP", "That of the last."),
        Column("has_orders", "BOOLEAN", "Whether any line has a `transaction_id`."),
        Column("lines", "BIGINT", "Those with a positive quantity."),
    ),
)

FROM_LINES = ("unit_cost", "tax_rate", "fee_rate")
