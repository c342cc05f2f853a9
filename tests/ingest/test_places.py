"""A source reads the same on a local disk and on a file system that only Spark can see."""

import gzip
from datetime import date

import pandas as pd
import pytest
from deltalake import DeltaTable, write_deltalake

from edf_spark import InputError

HEAD = "sku,date,qty,price\n"


@pytest.fixture(params=["local", "far"])
def at(request, far):
    return far if request.param == "far" else str


def test_parquet_from_pandas_keeps_the_retailers_clock(typed, at, tmp_path):
    (tmp_path / "sales" / "sku=007").mkdir(parents=True)
    frame = pd.DataFrame({"timestamp": pd.to_datetime(["2024-03-13 01:00"]), "qty": 1, "price": 5})
    frame.to_parquet(tmp_path / "sales" / "sku=007" / "0.parquet")
    (row,) = typed(at(tmp_path / "sales"), "calendar.timezone=America/New_York")
    assert (row.product_id, row.date) == ("007", date(2024, 3, 13))


@pytest.mark.parametrize("name", ["50% off.csv", "a%20b [1].csv"])
def test_file_name_is_not_taken_for_an_escape_or_a_pattern(spark, typed, at, tmp_path, name):
    from edf_spark.ingest.opening.files import list_files, plain_path

    (tmp_path / name).write_text(HEAD + "a,2024-03-13,1,5\n")
    (row,) = typed(at(tmp_path / name))
    (file,) = list_files(spark, at(tmp_path))
    assert plain_path(row.source) == file.plain_path
    assert row.source == spark.read.text(file.spark_path).selectExpr("input_file_name()").first()[0]


def test_part_of_a_delta_table_has_no_deleted_rows(typed, at, tmp_path):
    rows = {
        "sku": ["kept", "deleted", "other"],
        "date": ["2024-03-13"] * 2 + ["2024-03-14"],
        "qty": 1,
        "price": 5,
    }
    write_deltalake(tmp_path / "sales", pd.DataFrame(rows), partition_by="date")
    DeltaTable(tmp_path / "sales").delete("sku = 'deleted'")
    assert [row.product_id for row in typed(at(tmp_path / "sales" / "date=2024-03-13"))] == ["kept"]
    for files in (tmp_path / "sales" / "date=*", tmp_path):
        with pytest.raises(InputError, match="is a Delta table"):
            typed(at(files))


@pytest.mark.parametrize(
    ("encoding", "text"), [("cp932", "髙橋①茶"), ("cp949", "똠방"), ("mac-roman", "café")]
)
def test_code_page_means_what_it_does_in_python(typed, encoding, text):
    (row,) = typed(f"{HEAD}{text},2024-03-13,1,5\n".encode(encoding), f"transactions.encoding={encoding}")
    assert row.product_id == text


def test_code_page_that_spark_lacks_is_refused(typed):
    with pytest.raises(InputError, match="save the file as UTF-8"):
        typed(f"{HEAD}é,2024-03-13,1,5\n".encode("hp-roman8"), "transactions.encoding=hp-roman8")


@pytest.mark.parametrize(("file", "pack"), [("sales.csv", bytes), ("sales.csv.gz", gzip.compress)])
def test_giant_line_is_refused_before_spark_reads_it(typed, file, pack):
    content = (HEAD + "a,2024-03-13,1,5\n" * 100_000 + "a," * 5_000_000).encode()
    with pytest.raises(InputError, match="line of more than 131,072"):
        typed(pack(content), file=file)
