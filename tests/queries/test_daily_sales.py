from contextlib import ExitStack
from datetime import date

import numpy as np
import pandas as pd
import pytest

from edf_spark import InputError, Settings, load_settings
from edf_spark.engines.in_pandas.shop import Shop
from edf_spark.engines.on_spark.queries.daily import as_of_among
from edf_spark.engines.on_spark.queries.daily_sql import daily_sales_query
from edf_spark.engines.on_spark.queries.zones import Zoned
from edf_spark.warehouse.daily_table import DAILY_SALES
from edf_spark.warehouse.input_tables import INPUTS
from edf_spark.warehouse.sql import temp_view
from edf_spark.warehouse.store import conform

LAST = date(2024, 7, 31)


def in_spark(spark, inputs, chain, first=date(1990, 1, 1), stored=None):
    with ExitStack() as views:

        def view(table, rows):
            given = spark.createDataFrame(rows) if len(rows) else spark.createDataFrame([], table.ddl)
            whole = spark.createDataFrame([], table.ddl).unionByName(given, allowMissingColumns=True)
            return views.enter_context(temp_view(whole))

        zoned = Zoned({name: view(INPUTS[name], rows) for name, rows in inputs.items()}, chain)
        seed = views.enter_context(temp_view(spark.createDataFrame(stored or [], DAILY_SALES.ddl)))
        rows = spark.sql(daily_sales_query(zoned, seed, first, LAST, Settings()))
        return conform(rows, DAILY_SALES).orderBy("product_id", "zone", "date").collect()


def random_inputs(seed, stores):
    random = np.random.default_rng(seed)

    def rows(count, **choices):
        keys = {
            "product_id": [f"p{index}" for index in range(12)],
            "date": pd.date_range("2024-05-01", "2024-08-05").date,
            **({"store": stores} if stores else {}),
        }
        return pd.DataFrame({name: random.choice(values, count) for name, values in (keys | choices).items()})

    key = ["product_id", "date", *["store"] * bool(stores)]
    return {
        "stores": pd.DataFrame({"store": ["a", "b"], "zone": "north"}),
        "transactions": rows(
            1500,
            quantity=[-2.0, -1.0, 0.0, 0.5, 1.0, 1.0, 3.0],
            unit_price=[8.0, 9.99, 10.0],
            promotion=[True, False],
        ),
        "competitors": rows(150, price=[0.09, 8.5, 9.0, 11.0, 900.0]).drop(columns="store", errors="ignore"),
        "prices": rows(40, price=[9.0, 10.0], promotion=[True, False]).drop_duplicates(key),
        "inventory": rows(60, on_hand=[0.0, 5.0]).drop_duplicates(key),
    }


@pytest.mark.parametrize(
    ("zone_by", "stores"), [("none", None), ("none", ["a", "b", "c", None]), ("zone", ["a", "b", "c", None])]
)
def test_daily_sales_equal_pandas_and_any_tail_can_be_rebuilt_alone(spark, zone_by, stores):
    inputs = random_inputs(0, stores)
    shop = Shop.of(inputs, load_settings(overrides={"pricing.zone_by": zone_by}), LAST)
    rows = in_spark(spark, inputs, shop.zoned.chain)
    found, expected = (
        pd.DataFrame(rows, columns=DAILY_SALES.names),
        shop.daily,
    )
    assert found[["product_id", "zone"]].equals(expected[["product_id", "zone"]])
    for column in DAILY_SALES.columns[2:]:
        left, right = found[column.name], expected[column.name]
        if column.type == "DATE":
            pd.testing.assert_series_equal(pd.to_datetime(left), pd.to_datetime(right))
        else:
            np.testing.assert_allclose(
                left.astype(float), right.astype(float), atol=2e-6, err_msg=column.name
            )
    first = date(2024, 7, 10)
    assert in_spark(spark, inputs, shop.zoned.chain, first, stored=rows) == [
        row for row in rows if row.date >= first
    ]


def test_worked_example():
    """The pandas computation, which Spark is held to, against figures worked out on paper."""
    sales = [
        ("07-03", 3, 10),
        ("07-03", 1, 14),
        ("07-03", 50, 9),
        ("07-03", -50, 9),
        ("07-06", -1, 10),
        ("07-07", 1, 12),
    ]
    sales = pd.DataFrame(
        [("a", f"2024-{day}", *rest) for day, *rest in sales],
        columns=["product_id", "date", "quantity", "unit_price"],
    )
    quotes = pd.DataFrame({"product_id": "a", "date": "2024-07-03", "price": [9.0, 12.0, 0.09]})
    daily = Shop.of({"transactions": sales, "competitors": quotes}, Settings(), LAST).daily.set_index("date")
    first = daily.loc["2024-07-03"]
    assert (first.units, first.retail_price, first.min_other_price, first.ignored_other_prices) == (
        4,
        11,
        9,
        1,
    )
    assert first.competitive_indicator == 11 / 20
    assert daily.loc["2024-07-04", ["units", "retail_price", "is_holiday"]].tolist() == [0, 11, True]
    assert daily.loc["2024-07-06", ["units", "returned_units", "is_weekend"]].tolist() == [0, 1, True]
    assert daily["min_other_price"].last_valid_index() == pd.Timestamp("2024-07-17")


def test_a_stray_late_date_does_not_become_today():
    days = [date(2024, 1, 1), date(2024, 1, 2), date(2042, 1, 2)]
    with pytest.raises(InputError, match="give --as-of"):
        as_of_among(days, None)
    assert as_of_among(days, date(2024, 1, 2)) == as_of_among(days[:2], None) == date(2024, 1, 2)
