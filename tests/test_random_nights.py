"""Random nights through the command. After each, daily sales are a rebuild's, and every broken limit is announced."""

import numpy as np
import pandas as pd
import pytest

from edf_spark import Settings, pipeline
from edf_spark.engines.in_pandas.shop import Shop
from scripts.simulation.shop import ShopDesign, simulate_shop

EVENTS = ("correction", "deletion", "restore", "failure", "limits", "test")
TABLES = {
    "random prefixes": "PARTITIONED BY (product_id) TBLPROPERTIES (delta.randomizeFilePrefixes = true)",
    "plain": "",
    "deletion vectors": "TBLPROPERTIES (delta.enableDeletionVectors = true)",
    "change feed": "TBLPROPERTIES (delta.enableChangeDataFeed = true)",
}


class Nights:
    """A shop whose sales are a Delta table, and which charges what was published."""

    def __init__(self, spark, folder, options, seed):
        self.spark, self.folder, self.random = spark, folder, np.random.default_rng(seed)
        inputs = simulate_shop(
            ShopDesign(
                products=5,
                days=300,
                elasticity=-3.0,
                competitors=False,
                units_per_day=(8.0,),
                stockouts=False,
                seed=seed,
            )
        ).inputs
        sales = inputs["transactions"].assign(timestamp=lambda rows: rows["timestamp"].dt.date)
        sales.loc[sales["product_id"] == "P00000", "unit_price"] = 20.0  # only nudges can price it
        self.products = inputs["products"].assign(substitute_group=inputs["products"]["product_id"])
        self.products[["min_price", "max_price", "locked_price"]] = np.nan
        self.table, self.day, self.settings = f"delta.`{folder}/sales`", sales["timestamp"].max(), {}
        self.charged = sales.groupby("product_id")["unit_price"].last()
        self.sql(f"CREATE TABLE {self.table} USING DELTA {options} AS SELECT * FROM new", sales)

    def sql(self, statement, rows=None):
        if rows is not None:
            self.spark.createDataFrame(rows).createOrReplaceTempView("new")
        return self.spark.sql(statement)

    def trade(self, days):
        dates = pd.date_range(self.day, periods=days + 1)[1:].date
        rows = pd.DataFrame({"timestamp": dates}).merge(
            self.charged.reset_index(name="unit_price"), how="cross"
        )
        rows["quantity"], self.day = self.random.integers(1, 12, len(rows)), dates[-1]
        self.sql(
            f"INSERT INTO {self.table} SELECT product_id, timestamp, quantity, unit_price FROM new", rows
        )

    def some_rows(self):
        day = self.day - pd.Timedelta(days=self.random.integers(2, 150))
        return f"timestamp = '{day}'" + " AND product_id = 'P00001'" * int(self.random.integers(2))

    def change_limits(self):
        for column, (low, high) in {
            "min_price": (1, 1.3),
            "max_price": (0.7, 1),
            "locked_price": (0.8, 1.2),
        }.items():
            limit = (self.charged.to_numpy() * self.random.uniform(low, high, 5)).round(2)
            self.products[column] = np.where(self.random.random(5) < 0.35, limit, np.nan)
        self.products["max_price"] = self.products["max_price"].where(self.products["min_price"].isna())
        self.settings["pricing.min_margin"] = round(self.random.uniform(0.2, 0.6), 2)

    def flags(self, **settings):
        self.products.to_csv(self.folder / "products.csv", index=False)
        inputs = ["--transactions", self.folder / "sales", "--products", self.folder / "products.csv"]
        given = [
            part for key, value in (self.settings | settings).items() for part in ("--set", f"{key}={value}")
        ]
        return ["run", "--warehouse", self.folder / "w", *inputs, *given]


def assert_equals_a_rebuild(shop, read):
    sales = shop.spark.table(shop.table).toPandas()
    columns, rebuilt = (
        ["product_id", "units", "revenue", "retail_price"],
        Shop.of({"transactions": sales}, Settings()).daily,
    )
    pd.testing.assert_frame_equal(
        read(shop.folder / "w", "daily_sales")[columns], rebuilt[columns], check_dtype=False
    )


def assert_limits_hold_or_are_announced(shop, read, said):
    prices = read(shop.folder / "w", "current_prices").merge(shop.products)
    plans = read(shop.folder / "w", "price_plans", prices["run_id"][0]).set_index("product_id")
    broken = {
        "min_price": prices["price"] < prices["min_price"],
        "max_price": prices["price"] > prices["max_price"],
        "locked_price": prices["price"] != prices["locked_price"].fillna(prices["price"]),
        "min_margin": 1 - prices["unit_cost"] / prices["price"]
        < shop.settings.get("pricing.min_margin", -np.inf) - 1e-9,
    }
    for rule, rows in broken.items():
        for product in set(prices["product_id"][rows]):
            plan = plans.loc[product]
            assert rule in plan["broken_limits"] and "break a lock, floor" in said
            has_rival = (
                prices.query("product_id == @product")[["min_price", "max_price", "locked_price"]]
                .notna()
                .any(axis=None)
            )
            assert plan["status"] == "control" or has_rival


@pytest.mark.long
@pytest.mark.parametrize(("seed", "table"), list(enumerate(["deletion vectors", *TABLES])))
def test_random_nights(spark, edf, read, tmp_path, monkeypatch, table, seed):
    shop = Nights(spark, tmp_path, TABLES[table], seed)
    for events in [(), *shop.random.permutation(EVENTS).reshape(3, 2)]:
        shop.trade(int(shop.random.integers(1, 9)))
        if "correction" in events:
            shop.sql(f"UPDATE {shop.table} SET quantity = quantity + 3 WHERE {shop.some_rows()}")
        if "deletion" in events:
            shop.sql(f"DELETE FROM {shop.table} WHERE {shop.some_rows()}")
            shop.sql(f"ALTER TABLE {shop.table} SET TBLPROPERTIES (delta.enableDeletionVectors = false)")
        if "limits" in events:
            shop.change_limits()
        if "test" in events:
            shop.settings |= {"experiment.control_share": 0.4, "experiment.nudge": 0.05}
        if "failure" in events or "restore" in events:
            version, day = (
                shop.sql(f"DESCRIBE HISTORY {shop.table} LIMIT 1").collect()[0]["version"],
                shop.day,
            )
            shop.trade(2)
            with (
                monkeypatch.context() as fault
            ):  # it fails once it has loaded its inputs and built its daily sales
                fault.setattr(pipeline, "published_before", lambda *_: 1 / 0)
                assert (
                    edf(*shop.flags(**{"transactions.period": "week"} if "failure" in events else {}))[0] == 1
                )
            if "restore" in events:
                shop.sql(f"RESTORE TABLE {shop.table} TO VERSION AS OF {version}")
                shop.day = day
        status, said = edf(*shop.flags())
        assert (status, "published to current_prices" in said) == (0, True), said
        assert_equals_a_rebuild(shop, read)
        assert_limits_hold_or_are_announced(shop, read, said)
        shop.charged.update(read(tmp_path / "w", "current_prices").groupby("product_id")["price"].first())
