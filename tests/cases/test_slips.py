"""Slips in a sound shop's files, settings and decisions, through the command."""

import json
import shutil
import stat
from datetime import date

import openpyxl
import pandas as pd
import pytest

import edf_spark
from edf_spark.ingest.opening.sources import open_source
from edf_spark.warehouse.storage import refuse_unsafe_log_store
from edf_spark.warehouse.store import Warehouse
from scripts.benchmarks import slips as random_slips


@pytest.fixture(scope="module")
def slips(cases):
    return cases / "slips"


@pytest.fixture(scope="module")
def sound(spark, slips, tmp_path_factory):
    inputs = {"transactions": slips / "sales.csv", "products": slips / "products.csv"}
    return edf_spark.run(tmp_path_factory.mktemp("sound") / "w", **inputs)


@pytest.fixture
def again(sound, tmp_path):
    return shutil.copytree(sound.warehouse, tmp_path / "again")


@pytest.fixture
def plans(read):
    """Of the published run, with whether any published price `moves`."""

    def published(warehouse):
        feed = read(warehouse, "current_prices")
        rows = read(warehouse, "price_plans", feed["run_id"][0]).set_index("product_id")
        moves = (feed["price"] != feed["product_id"].map(rows["current_price"])).groupby(feed["product_id"])
        return rows.assign(moves=moves.any())

    return published


def test_summary_says_what_happens_to_units_revenue_and_prices(sound, plans):
    rows, said = plans(sound.warehouse), str(sound)
    level = (rows["baseline_revenue"] * (rows["final_price"] / rows["current_price"] - 1)).sum() / rows[
        "baseline_revenue"
    ].sum()
    assert f"Level      prices end {level:+.1%} from today's" in said and level <= 0.03
    assert (
        f"Units      {rows['expected_units'].sum():,.0f} expected, against {rows['baseline_units'].sum():,.0f}"
        in said
    )
    assert rows["moves"].any() and "Held" not in said


def test_costs_in_cents_move_no_price(run, edf, again, slips, plans, read):
    status, said, warehouse = run(
        slips / "sales.csv", products=slips / "products.csv", costs=slips / "costs_cents.csv"
    )
    assert status == 0 and read(warehouse, "current_prices").empty
    assert "12 absurd_cost" in said and "100% of the costs are above the price" in said
    status, said = edf("run", "--warehouse", again, "--costs", slips / "costs_cents.csv")
    assert status == 0 and not plans(again)["moves"].any()
    assert "The guard holds 12 of 12 prices, most for unit_cost" in said and "its cost went from" in said


def test_two_costs_of_a_twelfth_wait_for_a_person(run, edf, slips, plans, tmp_path):
    *_, warehouse = run(
        slips / "sales.csv", products=slips / "products.csv", costs=slips / "costs_twelfth.csv"
    )
    rows, sheet = plans(warehouse), tmp_path / "review.xlsx"
    assert set(rows.query("review == 'waiting'").index) == {"K1", "K2"}
    assert rows["moves"].any() and not rows["moves"][["K1", "K2"]].any()

    assert edf("review", "--warehouse", warehouse, "--output", sheet)[0] == 0
    book = openpyxl.load_workbook(sheet)
    book.active["H2"] = "accept"
    book.save(sheet)
    status, said = edf("review", "--warehouse", warehouse, "--output", sheet)
    assert status == 2 and "1 row filled in that no run has recorded" in said
    assert edf("plan", "--warehouse", warehouse, "--decisions", sheet)[0] == 0
    assert (
        set(plans(warehouse).query("review == 'waiting'").index) == {"K2"}
        and plans(warehouse)["current_margin"]["K1"] > 0.9
    )
    assert edf("review", "--warehouse", warehouse, "--output", sheet)[0] == 0


def test_one_day_s_placeholder_changes_nothing(edf, again, sound, slips, read):
    assert edf("run", "--warehouse", again, "--costs", slips / "costs_one_day_placeholder.csv")[0] == 0
    before, after = (
        read(warehouse, "models").groupby("product_id").last() for warehouse in (sound.warehouse, again)
    )
    assert after["highest_price"].tolist() == pytest.approx(before["highest_price"].tolist())
    assert read(again, "current_prices")["price"].equals(read(sound.warehouse, "current_prices")["price"])


def test_a_cost_of_zero_is_no_cost_and_the_summary_leads_with_the_line_to_type(run, edf, slips, plans):
    _, said, warehouse = run(slips / "sales.csv", products=slips / "products_zero_cost.csv")
    rows = plans(warehouse)
    assert set(rows["cost_basis"]) == {"unknown"} and not (rows["final_price"] < rows["current_price"]).any()
    first, second = said[said.index("\nRun ") if "\nRun " in said else 0 :].strip().splitlines()[1:3]
    assert first.startswith("  Costs      A cost would unlock 100% of revenue")
    assert edf("plan", "--warehouse", warehouse, *second.split()[-2:])[0] == 0
    assert plans(warehouse)["current_margin"].tolist() == pytest.approx([0.3] * 12)


def test_products_that_lack_a_tax_rate_are_counted(edf, again, slips):
    said = edf(
        "run",
        "--warehouse",
        again,
        "--products",
        slips / "products_one_tax.csv",
        "--set",
        "calendar.country=GB",
    )[1]
    assert "no rate is known for 11 products" in said


@pytest.mark.parametrize(
    ("flag", "name", "cause"),
    [
        ("--decisions", "far_row.xlsx", "a cell below row 1,048,576"),
        ("--decisions", "decisions_store.csv", "a decision has no 'store', and no 'valid_until'"),
        ("--products", "cut_xml.xlsx", "cut_xml.xlsx is damaged"),
    ],
)
def test_files_that_are_refused_by_name(edf, again, slips, flag, name, cause):
    status, said = edf("run", "--warehouse", again, flag, slips / name)
    assert status == 2 and cause in said and name in said


def test_stray_cells_far_to_the_right_add_no_columns(spark, slips):
    settings = edf_spark.Settings()
    (part,) = open_source(
        spark, "decisions", slips / "far_column.xlsx", settings.decisions, settings.calendar
    ).parts
    assert part.header == ("product_id", "decision")


def test_an_ambiguous_size_is_rejected(edf, slips):
    said = edf("check", "--products", slips / "products_ambiguous_size.csv")[1]
    assert "Rejected   1: size: may be in thousands" in said


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("Cost (case)", "12", "column 'Cost (case)' is in 'case'"),
        ("unit_cost,Lowest allowed price", "9,11", "looks like min_price"),
        ("unit_cost,VAT %", "9,20", "looks like tax_rate"),
        ("Landed cost", "9", "looks like unit_cost"),
        ("unit_cost,min_margin", "9,0.2", "'min_margin' is no column of products"),
        ("min_price,max_price", "20,10", "min_price: is above the row's max_price"),
    ],
)
def test_a_rule_or_a_unit_in_a_title_is_never_dropped(edf, tmp_path, header, row, cause):
    (file := tmp_path / "products.csv").write_text(f"product_id,{header}\nK1,{row}\n")
    status, said = edf("check", "--products", file)
    assert status == 2 and cause in said


def test_rules_under_their_usual_titles_are_used_and_stay_until_they_are_lifted(edf, again, plans, tmp_path):
    (file := tmp_path / "products.csv").write_text(
        "SKU,COGS ($),Floor,Locked\nK1,12.40,,yes\nK2,10.92,19.50,\n"
    )
    assert edf("run", "--warehouse", again, "--products", file, "--set", "pricing.min_margin=0.1")[0] == 0
    rows = plans(again)
    assert (rows["binding"]["K1"], rows["cost_basis"]["K1"]) == ("locked_price", "given") and rows[
        "first_price"
    ]["K2"] >= 19.5
    status, said = edf("run", "--warehouse", again)
    assert status == 2 and said.rstrip().endswith("--set pricing.min_margin=none")


def test_an_override_is_confirmed_ends_on_its_day_and_is_rolled_back(edf, read, slips, tmp_path):
    sales, warehouse, file = (
        pd.read_csv(slips / "sales.csv", dtype=str),
        tmp_path / "w",
        tmp_path / "decisions.csv",
    )
    sales.loc[sales["product_id"] == "K2", "unit_price"] = "16.00"
    products = pd.read_csv(slips / "products.csv", dtype=str).assign(category=lambda rows: rows["product_id"])
    settings = edf_spark.load_settings(overrides={"model.borrow_elasticity": False})
    first = edf_spark.run(warehouse, transactions=sales, products=products, settings=settings)
    assert "K2" not in set(read(warehouse, "current_prices")["product_id"])

    def decide(cells):
        file.write_text(f"product_id,decision,price,until,confirm\nK2,override,{cells}\n")
        return edf("plan", "--warehouse", warehouse, "--decisions", file)

    assert "looks like a slip" in decide("1.60,2025-10-02,")[1]
    assert "does not cover its cost" in decide("10.80,2025-10-02,")[1]
    assert decide("10.80,2025-10-02,yes")[0] == 0
    feed = read(warehouse, "current_prices").query("product_id == 'K2'")
    assert feed.drop_duplicates("price")[["period_start", "price"]].to_numpy().tolist()[1] == [
        date(2025, 10, 3),
        16.0,
    ]

    assert edf("publish", "--warehouse", warehouse, "--run-id", first.run_id)[0] == 0
    assert edf("export", "--warehouse", warehouse, "--changes", "--output", tmp_path / "now.csv")[0] == 0
    assert pd.read_csv(tmp_path / "now.csv").query("product_id == 'K2'")["price"].tolist() == [16.0]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (
            [
                "pricing.objective=revenue",
                "pricing.tax_rate=0.2",
                "pricing.max_total_change=none",
                "pricing.untested_range=0.3",
            ],
            "publish.max_loss",
        ),
        (["publish.max_gain=0.001"], "too good to be true"),
    ],
)
def test_a_large_loss_or_gain_publishes_nothing(edf, again, sound, read, settings, cause):
    status, said = edf("plan", "--warehouse", again, *(part for line in settings for part in ("--set", line)))
    assert status != 0 and cause in said and set(read(again, "current_prices")["run_id"]) == {sound.run_id}


def test_no_plan_cuts_and_then_raises(run, cases, read):
    *_, warehouse = run(cases / "demand" / "cut_then_raise.csv", "pricing.objective=revenue")
    today = read(warehouse, "price_plans").set_index("product_id")["current_price"]
    for product, rows in read(warehouse, "current_prices").groupby("product_id"):
        steps = pd.Series([today[product], *rows["price"]]).diff()
        assert not (steps < 0).any(), "a cut loses once shoppers are used to it"
    assert len(today) == 12


def test_a_sale_dated_months_ahead_is_not_today_and_freezes_nothing(edf, again, sound, read, tmp_path):
    header = "product_id,timestamp,quantity,unit_price\n"
    (tmp_path / "stray.csv").write_text(header + "K1,2026-02-10,3,16.59\n")
    status, said = edf("run", "--warehouse", again, "--transactions", tmp_path / "stray.csv")
    assert status == 0 and f"history to {sound.as_of}" in said and "whose date looks wrong" in said
    edf("run", "--warehouse", again, "--as-of", "2026-02-10", "--set", "publish.max_lost_share=1")
    said = edf("run", "--warehouse", again)[1]
    assert "is set aside" in said and "published to current_prices" in said
    assert read(again, "current_prices")["period_start"].min() < date(2025, 11, 1)


def test_output_replaces_no_input_and_keeps_permissions(edf, spark, slips, tmp_path):
    sales = shutil.copy(slips / "sales.csv", tmp_path / "my sales.csv")
    warehouse = edf_spark.run(tmp_path / "w", transactions=sales).warehouse
    for flags in (("export", "--output", sales), ("forecast", "--scenario", sales, "--output", sales)):
        status, said = edf(*flags, "--warehouse", warehouse)
        assert status == 2 and "would be lost" in said
    assert sales.read_bytes() == (slips / "sales.csv").read_bytes()
    (prices := tmp_path / "prices.csv").touch(mode=0o600)
    assert edf("export", "--warehouse", warehouse, "--output", prices)[0] == 0
    assert stat.S_IMODE(prices.stat().st_mode) == 0o600 and prices.stat().st_size


def test_rejected_rows_keep_no_shopper_s_name(edf, again, sound, read, tmp_path):
    lines = ["product_id,timestamp,quantity,unit_price,customer", *[f"K1,{sound.as_of},1,16.59,Ada"] * 3]
    lines += [
        f"K1,{sound.as_of},many,16.59,Ada Lovelace",
        f"K1,{sound.as_of},Ada Lovelace,1 High St,1,16.59,x",
    ]
    (file := tmp_path / "sales.csv").write_text("\n".join(lines))
    flags = ("--set", "transactions.max_rejected_share=0.5", "--set", "transactions.load_mode=append")
    assert edf("run", "--warehouse", again, "--transactions", file, *flags)[0] == 0
    kept = sorted(map(json.loads, read(again, "rejected_rows")["row"]), key=len)
    assert [list(row) for row in kept] == [
        ["timestamp"],
        ["product_id", "timestamp", "quantity", "unit_price"],
    ]


def test_s3_needs_a_safe_log_store(spark):
    warehouse, key = Warehouse(spark, "s3a://shop/pricing"), "spark.delta.logStore.s3a.impl"
    with pytest.raises(edf_spark.InputError, match=key):
        refuse_unsafe_log_store(warehouse)
    spark.conf.set(key, "io.delta.storage.S3DynamoDBLogStore")
    try:
        refuse_unsafe_log_store(warehouse)
    finally:
        spark.conf.unset(key)


@pytest.mark.long
def test_a_half_written_file_loses_nothing(spark):
    found = random_slips.outcome(
        random_slips.Slip("half-written file", "transactions", "quantity", None, 3), 500
    )
    assert found["result"] == "refused" or found["today"] > -0.01
