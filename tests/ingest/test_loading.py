"""Loading again never counts a sale twice, and corrections take effect."""

import pytest

from edf_spark import InputError, load_settings
from edf_spark.ingest.load import LoadLog, load_inputs, open_inputs
from edf_spark.warehouse.runs import Run
from edf_spark.warehouse.store import Warehouse

HEAD = "product_id,timestamp,quantity,unit_price,transaction_id\n"


def lines(*days, product="a", quantity=1, order=""):
    return "".join(f"{product},2024-03-{day:02d},{quantity},5,{order}\n" for day in days)


@pytest.fixture
def load(spark, tmp_path, read):
    """Write a file, load it or its folder, and give the stored units by product and day."""
    warehouse, runs = Warehouse(spark, str(tmp_path / "w")), []
    (tmp_path / "in").mkdir()

    def units(file, text, *overrides, folder=False, head=HEAD):
        if text is not None:
            (tmp_path / "in" / file).write_text(head + text)
        settings, history = load_settings(overrides=overrides), LoadLog(warehouse, runs)
        run = Run("run", settings.to_json(), number=len(runs), status="succeeded")
        inputs = open_inputs(
            warehouse, {"transactions": tmp_path / "in" / ("" if folder else file)}, settings, history
        )
        load_inputs(warehouse, inputs, settings, history, run.run_id)
        runs.append(run)
        stored = read(tmp_path / "w", "transactions").groupby(["product_id", "date"])["quantity"].sum()
        return {f"{product}{day.day}": total for (product, day), total in stored.items()}

    return units


def test_overlapping_exports_corrections_and_late_rows(load):
    assert load("1.csv", lines(1, 1, 2)) == load("copy.csv", lines(1, 1, 2)) == {"a1": 2, "a2": 1}
    assert load("2.csv", lines(2, 2, 3)) == {"a1": 2, "a2": 2, "a3": 1}
    late = lines(1, product="b") + lines(3, quantity=4)
    assert load("3.csv", late) == {"a1": 2, "a2": 2, "a3": 4, "b1": 1}
    assert load("3.csv", None, "transactions.load_mode=replace") == {"a3": 4, "b1": 1}


def test_order_ids_tell_a_late_sale_from_a_corrected_one(load):
    load("1.csv", lines(1, order="x") + lines(1, order="y"))
    assert load("2.csv", lines(1, order="y", quantity=5) + lines(1, order="z")) == {"a1": 7}


def test_file_that_arrives_in_a_folder_corrects_lines_by_their_id_as_in_a_rebuild(load):
    load("1.csv", lines(1, order="x") + lines(1, order="y"), folder=True)
    assert load("2.csv", lines(1, order="y", quantity=5) + lines(1, order="z"), folder=True) == {"a1": 7}
    assert load("0.csv", lines(1, order="y", quantity=2), folder=True) == {"a1": 4}
    assert load("0.csv", None, "transactions.complete=true", folder=True) == {"a1": 4}


def test_append_adds_each_file_once(load):
    load("1.csv", lines(1))
    assert load("2.csv", lines(1), "transactions.load_mode=append") == {"a1": 2}
    assert load("2.csv", lines(1), "transactions.load_mode=append") == {"a1": 2}


@pytest.mark.long
def test_folder_adds_up_stores_but_not_repeated_exports(load):
    north = lines(1, 1, 1, 2, 2, 2)
    load("north.csv", north, folder=True)
    assert load("south.csv", lines(1, 2, quantity=10), folder=True) == {"a1": 13, "a2": 13}
    assert load("north longer.csv", north + lines(3), folder=True) == {"a1": 13, "a2": 13, "a3": 1}


@pytest.mark.parametrize(
    "mode", ["merge", *(pytest.param(mode, marks=pytest.mark.long) for mode in ("replace", "append"))]
)
def test_one_stores_file_never_replaces_anothers_lines(load, mode):
    def store(name, quantity):
        head = HEAD.replace("transaction_id", "store")
        return load(
            "export.csv", lines(1, quantity=quantity, order=name), f"transactions.load_mode={mode}", head=head
        )

    assert [store("north", 1), store("south", 10), store("north", 2)] == [{"a1": 1}, {"a1": 11}, {"a1": 12}]


def test_order_that_is_cancelled_later_stops_being_a_sale(load):
    head = HEAD.replace("\n", ",status\n")
    load("1.csv", lines(1, order="x,paid") + lines(1, order="y,paid"), head=head)
    assert load("2.csv", lines(1, order="y,Cancelled"), head=head) == {"a1": 1}


@pytest.mark.parametrize("change", ["columns.store=till", "week_ending=true"])
def test_setting_that_would_count_stored_sales_again_is_refused(load, change):
    head, text = "sku,date,qty,price,store,till\n", "a,2024-03-09,1,5,north,t1\na,2024-03-16,1,5,north,t1\n"
    load("1.csv", text, head=head)
    with pytest.raises(InputError, match=r"transactions\.complete=true"):
        load("1.csv", None, f"transactions.{change}")
    assert sum(load("1.csv", None, f"transactions.{change}", "transactions.complete=true").values()) == 2


def test_a_few_bad_rows_are_a_share_of_the_whole_folder_and_many_are_not(load):
    load("1.csv", lines(*[1] * 400), folder=True)
    assert load("2.csv", lines(2, 2, 2) + "a,soon,1,5,\n", folder=True) == {"a1": 400, "a2": 3}
    with pytest.raises(InputError, match="20 of 21 rows were rejected"):
        load("3.csv", lines(3) + "a,soon,1,5,\n" * 20, folder=True)


def test_new_file_is_read_as_it_would_be_beside_the_old_ones(load, read, tmp_path):
    """Alone, its date could be 3 April, and its discount a half."""
    head, mapped = "sku,date,qty,price,Discount %\n", "transactions.columns.discount=Discount %"
    load("1.csv", "a,13/03/2024,1,100,20\n", mapped, folder=True, head=head)
    assert load("2.csv", "a,04/03/2024,1,100,0.5\n", mapped, folder=True, head=head) == {"a13": 1, "a4": 1}
    assert load("3.csv", "a,14/03/2024,1,100,0.5\n", mapped, folder=True, head=head)["a14"] == 1
    assert read(tmp_path / "w", "transactions")["unit_price"].tolist() == [99.5, 80, 99.5]
