"""Spark and Delta with no maths or checks: load, add up by day, pass through Python, and write as many rows."""

import time
from pathlib import Path

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame, GroupedData, SparkSession
from pyspark.sql import functions as F

from edf_spark.demand.scales import QUARTER

_LOGS = {
    "transactions": "product_id STRING, timestamp TIMESTAMP, quantity DOUBLE, price DOUBLE, transaction_id STRING",
    "competitors": "product_id STRING, timestamp TIMESTAMP, price DOUBLE",
    "prices": "product_id STRING, timestamp TIMESTAMP, price DOUBLE",
}
_RESULT_ROWS = {"models": 1, "recommendations": 8, "forecasts": 56, "curves": 160}  # for each product
_PRODUCTS_PER_BATCH = 250


class Floor:
    """On a generated catalog. The first run reads every day, and a later one the new files and a quarter."""

    def __init__(self, spark: SparkSession, inputs: Path, folder: Path, products: int) -> None:
        self._spark, self._inputs, self._folder, self._products = spark, inputs, folder, products
        self._loaded: set[Path] = set()

    def seconds(self) -> float:
        started, is_first = time.monotonic(), not self._loaded
        sales, others, listed = (self._load(name) for name in _LOGS)
        sums = F.sum("quantity").alias("units"), F.avg("price").alias("paid")
        daily = others.agg(F.min("price").alias("other"))
        for part in (sales.agg(*sums), listed.agg(F.max("price").alias("listed"))):
            daily = daily.join(part, ["product_id", "date"], "left")
        self._append(daily, "daily")
        days = self._read("daily")
        if not is_first:
            days = days.where(F.col("date") > F.date_sub(F.lit(days.agg(F.max("date")).first()[0]), QUARTER))
        values = F.array(F.unix_date("date").cast("double"), "units", "paid", "other", "listed")
        histories = days.groupBy("product_id").agg(F.flatten(F.collect_list(values)).alias("days"))
        batch = F.pmod(F.xxhash64("product_id"), F.lit(2 + self._products // _PRODUCTS_PER_BATCH))
        results = (
            histories.groupBy(batch)
            .applyInPandas(_no_maths, "product_id STRING, values ARRAY<DOUBLE>")
            .cache()
        )
        for name, count in _RESULT_ROWS.items():
            self._append(results.select("product_id", F.posexplode(F.slice("values", 1, count))), name)
        results.unpersist()
        return time.monotonic() - started

    def _load(self, name: str) -> GroupedData:
        files = set((self._inputs / name).glob("*.csv")) - self._loaded
        self._loaded |= files
        rows = self._spark.read.csv(list(map(str, files)), _LOGS[name], header=True)
        self._append(rows.withColumn("load", F.lit(len(self._loaded))), name)
        stored = self._read(name).where(F.col("load") == len(self._loaded))
        return stored.groupBy("product_id", F.to_date("timestamp").alias("date"))

    def _append(self, rows: DataFrame, name: str) -> None:
        rows.write.format("delta").mode("append").save(str(self._folder / name))

    def _read(self, name: str) -> DataFrame:
        return self._spark.read.format("delta").load(str(self._folder / name))


def _no_maths(histories: pd.DataFrame) -> pd.DataFrame:
    values = [np.resize(days, max(_RESULT_ROWS.values())).tolist() for days in histories["days"]]
    return pd.DataFrame({"product_id": histories["product_id"], "values": values})
