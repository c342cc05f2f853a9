"""Files as people export them give the rows of the clean file, or a message that names the cause."""

import gzip
import json
from datetime import date, datetime
from decimal import Decimal

import openpyxl
import pandas as pd
import pytest
from deltalake import write_deltalake
from pyspark.sql import functions as F

from edf_spark import InputError
from edf_spark.ingest.opening.sources import open_source
from edf_spark.settings.demand import CalendarSettings
from edf_spark.settings.inputs import InputSettings

HEADER = ["product_id", "timestamp", "quantity", "unit_price"]
CLEAN = "product_id,timestamp,quantity,unit_price\n00123,2024-03-13,2,1234.5\ncafé,2024-03-01,1,2.25\n"
EXPECTED = [("00123", date(2024, 3, 13), 2.0, 1234.5), ("café", date(2024, 3, 1), 1.0, 2.25)]
HEAD = ",".join(HEADER) + "\n"
LONG_LINE = "a" * 1000 + ",2024-03-13,1,5\n"


def sales(rows):
    return sorted((row.product_id, row.date, row.quantity, row.unit_price) for row in rows)


FORMS = {
    "clean": CLEAN.encode(),
    "byte-order mark and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "big-endian UTF-16": f"\ufeff{CLEAN}".encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows code page": CLEAN.encode("cp1252"),
    "semicolons and decimal commas": (
        "Product ID;Date;QTY;Unit Price (€)\n00123;13.03.2024;2;1.234,50 €\ncafé;01.03.2024;1;2,25 €"
    ).encode(),
    "currency and month first": (
        'SKU, Order Date ,Units,Price\n00123,3/13/24 1:05 PM,2,"$1,234.50"\ncafé,3/1/24 12:00 AM,1,$2.25\n'
    ).encode(),
    "title and empty rows": ("Sales, March\n\n" + CLEAN.replace("\nc", "\n,,,\n\nc") + "\n\n").encode(),
    "Excel's sep line": ("sep=;\n" + CLEAN.replace(",", ";")).encode(),
    "quoted line break": ("note," + CLEAN.replace("\n0", '\n"a,\n""b""",0').replace("\nc", "\n,c")).encode(),
    "two files joined": CLEAN.replace("\nc", f"\n{HEAD}c").encode(),
    "revenue and discount": (
        'sku,date,qty,revenue,discount\n00123,13 Mar 2024,2,2479,10\ncafé,"March 1, 2024",1,2.25,\n'
    ).encode(),
    "JSON Lines": "\n".join(
        json.dumps(dict(zip(HEADER, row, strict=True)), default=str) for row in EXPECTED
    ).encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_form_gives_the_clean_rows(typed, form):
    assert sales(typed(FORMS[form])) == EXPECTED


@pytest.mark.parametrize("form", ["clean", "quoted line break", "JSON Lines"])
def test_file_named_with_a_time(typed, tmp_path, monkeypatch, form):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sales-2024-03-13T10:00").write_bytes(FORMS[form])
    assert sales(typed("sales-2024-03-13T10:00")) == EXPECTED


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("inventory", "sku,stock\na,2\nGrand Total:,2\n"),
        ("competitors", "date,sku,price\n2024-03-13,Total,2\nTOTAL,,2\n"),
    ],
)
def test_row_of_totals_is_set_aside_and_stops_nothing(typed, name, text):
    assert sorted(row.reason or "" for row in typed(text.encode(), name=name)) == ["", "the row holds totals"]


def test_gzip_in_a_folder_or_glob(typed, tmp_path):
    for index, line in enumerate(CLEAN.splitlines()[1:]):
        (tmp_path / f"part {index}.csv.gz").write_bytes(gzip.compress((HEAD + line).encode()))
    (tmp_path / "_SUCCESS").touch()
    assert sales(typed(tmp_path)) == sales(typed(f"{tmp_path}/*.gz")) == EXPECTED


def test_decimal_and_integer_columns_in_parquet_delta_and_a_catalog_table(spark, typed, tmp_path):
    frame = pd.DataFrame(EXPECTED, columns=HEADER).astype({"quantity": "int32"})
    frame["unit_price"] = [Decimal("1234.50"), Decimal("2.25")]
    frame.assign(timestamp=pd.to_datetime(frame["timestamp"])).to_parquet(tmp_path / "sales.parquet")
    write_deltalake(tmp_path / "delta", frame)
    spark.read.format("delta").load(str(tmp_path / "delta")).createOrReplaceTempView("till_lines")
    for source in (tmp_path / "sales.parquet", tmp_path / "delta", "till_lines"):
        assert sales(typed(source)) == EXPECTED


def test_numbers_as_product_ids_become_the_same_text(typed, tmp_path):
    for kind in ("int64", "float64"):
        pd.DataFrame({"sku": pd.Series([4006381333931], dtype=kind), "stock": 3}).to_parquet(tmp_path / kind)
        assert typed(tmp_path / kind, name="inventory")[0].product_id == "4006381333931"


def test_one_large_file_is_split_among_tasks(spark, tmp_path):
    (tmp_path / "sales.csv").write_text("Sales\n" + HEAD + LONG_LINE * 7000)
    (raw,) = open_source(
        spark, "transactions", tmp_path / "sales.csv", InputSettings(), CalendarSettings()
    ).parts
    counts = raw.rows.groupBy(F.spark_partition_id()).count().collect()
    assert (len(counts) > 1, sum(count for _, count in counts)) == (
        spark.sparkContext.defaultParallelism > 1,
        7000,
    )


def test_huge_field_beyond_the_first_megabyte_is_refused(typed):
    with pytest.raises(InputError, match="field of more than 65,536"):
        typed((HEAD + LONG_LINE * 1100 + "a" * 1_000_000 + ",2024-03-13,1,5\n").encode())


def test_xlsx(typed, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet()
    for row in (["Stock count"], [], ["SKU", "On Hand", "Date"], [123, 4.0, datetime(2024, 3, 13)]):
        sheet.append(row)
    sheet["A4"].number_format = "00000"
    book.save(tmp_path / "stock.xlsx")
    (row,) = typed(tmp_path / "stock.xlsx", name="inventory")
    assert (row.product_id, row.on_hand, row.date) == ("00123", 4.0, date(2024, 3, 13))


def test_offsets_and_daylight_saving_land_on_the_retailers_day(typed):
    days = {
        "2024-03-10T04:30:00Z": 9,  # 23:30 in winter time
        "2024-03-11T04:30:00Z": 11,  # 00:30 in summer time
        "2024-03-11 09:00:00+09:00": 10,
        "2024-03-10 02:30:00": 10,  # a wall-clock time that the change skips
        "2024-03-10 23:59:59": 10,
        "2024-03-10": 10,
        "1710045000": 9,
    }
    text = HEAD + "".join(f"{moment},{moment},1,1\n" for moment in days)
    assert {
        row.product_id: row.date.day for row in typed(text.encode(), "calendar.timezone=America/New_York")
    } == days


def test_settings_settle_what_the_file_cannot(typed):
    text = "sku;date;qty;price\nщи;01/02/2024;1;1,234\n".encode("cp1251")
    settled = ("transactions.date_order=dmy", 'transactions.decimal=","', "transactions.encoding=cp1251")
    assert sales(typed(text, *settled)) == [("щи", date(2024, 2, 1), 1.0, 1.234)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEAD + "a,01/02/2024,1,1\n", "transactions.date_order"),
        (HEAD + 'a,2024-01-02,1,"1,234"\n', "transactions.decimal"),
        (HEAD + 'a,2024-01-02,1,"1,5"\na,2024-01-02,1,1.5\n', "mixes decimal points and decimal commas"),
        (HEAD + '"a,2024-01-02,1,1\nb,2024-01-02,1,1\n', "line 2: a quote is opened"),
        (HEAD + "a" * 70_000 + ",2024-01-02,1,1\n", "field of more than 65,536"),
        (HEAD + "a," * 2_000_000, "line of more than 131,072"),
        ("sku,date,qty,price,Price\na,2024-01-02,1,1,2\n", "2 columns that could be unit_price"),
        ("a,2024-01-02,1,1\n", "has no header"),
    ],
    ids=lambda value: value[-30:],
)
def test_refusal_names_the_file_and_the_cause(typed, text, cause):
    with pytest.raises(InputError, match=r"input\.csv") as refused:
        typed(text.encode())
    assert cause in str(refused.value)


def test_each_bad_row_is_kept_with_its_reason(typed):
    reasons = {
        ",2024-01-02,1,1": "product_id: is empty, so the line's product is unknown",
        "a,2024-02-30,1,1": "timestamp: is not a date or time",
        "a,1900-01-01,1,1": "timestamp: is not between 1990 and 2099",
        "a,2024-01-02 09:00,NaN,1": "quantity: is empty",
        "a,2024-01-02,,1": "quantity: is empty, as on a day without sales",
        "a,2024-01-02,1,1e400": "unit_price: is too large to be true",
        "a,2024-01-02,1,0": "unit_price: is zero or negative",
        "a,2024-01-02,1,1,50": "the row has more than the header's 4 fields",
        "a,2024-01-02,1": "unit_price: is empty",
        "a,2024-01-02,(2),1": None,
    }
    rows = typed((HEAD + "\n".join(reasons)).encode(), "transactions.max_rejected_share=1")
    assert [row.reason for row in rows] == list(reasons.values())
    assert all(row.row for row in rows[:-1])
    assert rows[-1].quantity == -2


def test_rows_that_disagree_about_one_product_are_rejected(typed):
    rows = typed(b"sku,cost\na,1\na,1\nb,1\nb,2\n", "products.max_rejected_share=1", name="products")
    assert sorted((row.product_id, bool(row.reason)) for row in rows) == [
        ("a", False),
        ("b", True),
        ("b", True),
    ]
