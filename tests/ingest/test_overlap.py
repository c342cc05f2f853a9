"""Folders of exports cut from a known log hold each of its sales once."""

import os
import uuid
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest

from edf_spark import Settings
from edf_spark.ingest.load import LoadLog, open_inputs, stage_inputs
from edf_spark.ingest.merging import overlap
from edf_spark.ingest.merging.merge import plan_change
from edf_spark.warehouse.input_tables import TRANSACTIONS
from edf_spark.warehouse.store import Warehouse


def sales_log(seed, stamp="s", products=30, lines=3000):
    """Ten days of one store, stamped to the second, hour or day."""
    random = np.random.default_rng(seed)
    seconds = pd.to_timedelta(np.sort(random.integers(0, 10 * 86_400, lines)), unit="s")
    return pd.DataFrame(
        {
            "product_id": random.integers(0, products, lines),
            "timestamp": (pd.Timestamp("2024-03-01") + seconds).floor(stamp),
            "quantity": random.choice([1, 1, 1, 2], lines),
            "unit_price": 5,
        }
    )


def between(log, first_day, last_day):
    days = (log["timestamp"] - pd.Timestamp("2024-03-01")) / pd.Timedelta(days=1)
    return log[(days >= first_day) & (days < last_day)]


def corrected(log):
    return log.assign(quantity=log["quantity"].mask(log.index % 25 == 0, 9))


def spark_parts(log, count):
    write = uuid.uuid4()
    return {f"part-{part:05d}-{write}-c000.csv": log.iloc[part::count] for part in range(count)}


def cut_mid_day():
    log = sales_log(1)
    return log, {"a.csv": between(log, 0, 4.3), "b.csv": between(log, 4, 7.6), "c.csv": between(log, 7.5, 10)}


def corrected_on_every_day(stamp):
    log = sales_log(2, stamp, products=300)
    truth = pd.concat([between(log, 0, 3), between(corrected(log), 3, 10)])
    return truth, {"a.csv": between(log, 0, 7), "b.csv": between(corrected(log), 3, 10)}


def downloaded_again():
    log = sales_log(3)
    return corrected(log), {"sales.csv": log, "sales (1).csv": corrected(log)}


def spark_writes():
    log = sales_log(4)
    return log, spark_parts(between(log, 0, 7), 2) | spark_parts(between(log, 3, 10), 3)


def stores(stamp, products):
    """The small store's lines are nearly all in a larger one's too."""
    files = {
        f"{seed}.csv": sales_log(seed, stamp, products, lines) for seed, lines in enumerate((3000, 3000, 60))
    }
    return pd.concat(files.values()), files


def with_more_columns():
    log = sales_log(6)
    later = between(log, 3, 10).assign(store="north", status="paid", currency="EUR")
    return log, {"0.csv": between(log, 0, 7), "1.csv": later}


def dealt_into_two():
    log = sales_log(5, "D", products=3).sort_values(["timestamp", "product_id", "quantity"])
    return log, {"0.csv": log.iloc[::2], "1.csv": log.iloc[1::2]}


def tills_with_the_same_receipt_numbers():
    files = {f"{seed}.csv": sales_log(seed, "D", 3).assign(order_id=range(3000)) for seed in range(2)}
    truth = pd.concat([corrected(files["0.csv"]), files["1.csv"]])
    return truth, files | {"2.csv": corrected(files["0.csv"]).iloc[::25]}


def corrected_by_id(stamp):
    log = sales_log(7, stamp).assign(order_id=range(3000))
    return corrected(log), {"orders.csv": log, "corrections.csv": corrected(log).iloc[::25]}


FOLDERS = {
    "tills with the same receipt numbers": tills_with_the_same_receipt_numbers(),
    "corrected by id": corrected_by_id("s"),
    "corrected by id, with bare dates": corrected_by_id("D"),
    "cut mid-day": cut_mid_day(),
    "corrected on every day": corrected_on_every_day("s"),
    "corrected, with bare dates": corrected_on_every_day("D"),
    "with more columns the second time": with_more_columns(),
    "downloaded again": downloaded_again(),
    "two Spark writes": spark_writes(),
    "stores with bare dates": stores("D", 100),
    "stores by the hour": stores("h", 2),
    "one export dealt into two": dealt_into_two(),
}


@pytest.mark.parametrize("name", FOLDERS)
def test_folder_holds_each_sale_once(spark, tmp_path, monkeypatch, request, name):
    truth, files = FOLDERS[name]
    monkeypatch.setattr(overlap, "_SAMPLE_ROWS", 1500)  # so that these few lines are sampled too
    for age, (file, rows) in enumerate(files.items()):
        rows.to_csv(tmp_path / file, index=False)
        os.utime(tmp_path / file, (age, age))
    warehouse = Warehouse(spark, str(tmp_path / "w"))
    request.addfinalizer((cleanup := ExitStack()).close)
    (staged,) = stage_inputs(
        open_inputs(warehouse, {"transactions": tmp_path}, Settings(), LoadLog(warehouse, [])),
        Settings(),
        cleanup,
    )
    rows = plan_change(warehouse, TRANSACTIONS, staged, (), "merge").rows
    assert tuple(rows.selectExpr("count(*)", "sum(quantity)").first()) == (
        len(truth),
        truth["quantity"].sum(),
    )
