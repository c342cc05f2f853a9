"""From a buyer's files to the ledger, a calendar, the booked deals and the platforms' files."""

import shutil
from datetime import timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest

import edf_spark
from edf_spark.cli.demo.sales import write_csv
from scripts.benchmarks.promotions import promotions
from scripts.benchmarks.real_shops import REAL_SHOPS
from scripts.simulation.grocer import LAST_DAY, WEEKS, Grocer
from tests.doc_examples import blocks, commands

GROCER = Grocer(seed=7001, categories=2, each=5)
NAMES = {"G00000": "00123", "G00001": "=1+1", "G00002": "<img src=x onerror=alert(1)>"}
INPUTS = {name: rows.replace({"product_id": NAMES}) for name, rows in GROCER.inputs.items()}
WOO = "ID,Type,SKU,Name,Date sale price starts,Date sale price ends,Sale price,Regular price,Parent\n"


@pytest.fixture(scope="module")
def first_run(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("grocer")
    edf_spark.run(folder / "W", **write_csv(INPUTS, folder))
    return folder


@pytest.fixture
def desk(first_run, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(first_run, tmp_path / "desk"))
    return tmp_path / "desk"


def test_from_the_ledger_to_a_booked_calendar(edf, read, desk, page):
    ledger, propose, book = commands("docs/plan-promotions.md")[1:]
    published = read("W", "current_prices")
    for arguments in (ledger, propose, propose):
        status, said = edf(*arguments)
        assert status == 0, said
    assert "Nothing was published" in said and "solver's gap" in said
    pd.testing.assert_frame_equal(read("W", "current_prices"), published)

    in_pandas = promotions(INPUTS, edf_spark.load_settings(overrides=[one for one in propose if "=" in one]))
    for name, expected in (("past_deals", in_pandas.ledger), ("deal_calendar", in_pandas.calendar)):
        keys, stored = ["product_id", "start"], read("W", name)
        both = stored.merge(expected, on=keys)
        assert len(both) == len(stored) == len(expected) > 0
        assert both["incremental_profit_x"].tolist() == pytest.approx(
            both["incremental_profit_y"].tolist(), abs=0.01
        )
    book_of_deals = openpyxl.load_workbook("promotions.xlsx")
    assert book_of_deals.sheetnames == ["Deals", "By product", "By category", "Columns"]
    ids = [cell for (cell,) in book_of_deals["Deals"].iter_rows(min_row=2, max_col=1)]
    assert {cell.data_type for cell in ids} == {"s"} and set(NAMES.values()) < {cell.value for cell in ids}

    assert edf("report", "--warehouse", "W")[0] == 0
    page.goto((desk / "report.html").as_uri())
    page.get_by_text("What each deal earned").click()
    assert page.locator("#calendar .proposed").count() == len(in_pandas.calendar)
    best = in_pandas.ledger.loc[in_pandas.ledger["incremental_profit"].idxmax()]
    page.locator("#deals .link").first.click()
    assert all(
        str(words) in page.inner_text("#parts") for words in (best["start"], "Funding", "Profit added")
    )
    assert f"{best['incremental_profit']:+,.0f}" in page.inner_text(
        "#parts"
    ) and "NaN" not in page.inner_html("#product")

    calendar = openpyxl.load_workbook("calendar.xlsx")
    sheet = calendar["Calendar"]
    first = {title.value: cell for title, cell in zip(sheet[1], sheet[2], strict=True)}
    first["note"] = sheet.cell(2, sheet.max_column + 1)
    for name, value in (
        ("note", "Ask the supplier"),
        ("name", "Autumn"),
        ("discount", first["discount"].value + 0.05),
    ):
        before, first[name].value = first[name].value, value
        calendar.save("calendar.xlsx")
        status, said = edf(*propose)
        assert status == 2 and "edits would be lost" in said, said
        first[name].value = before
    status, said = edf(*book)
    assert status == 2 and "row 2" in said and "discount: the calendar had" in said, said
    sheet.delete_rows(2)
    calendar.save("calendar.xlsx")
    status, said = edf(*propose)
    assert status == 2 and "edits would be lost" in said, said
    status, said = edf(*book)
    assert status == 0 and "see current_prices.deal_price" in said, said
    booked = read("W", "current_prices").dropna(subset="deal_start")
    kept = in_pandas.calendar.iloc[1:]
    assert {*booked[["product_id", "deal_start", "deal_price"]].itertuples(index=False)} == {
        *kept[["product_id", "start", "price"]].itertuples(index=False)
    }
    assert len(read("W", "listed_deals")) == len(INPUTS["promotions"]) + len(kept)
    status, said = edf(*propose)
    assert status == 2 and "calendar.xlsx" in said, "it is now an input"
    again = edf_spark.promotions("W", propose=True)
    assert (again["status"] == "booked").sum() == len(kept)


def test_a_typed_deal_goes_to_the_platforms_and_then_into_the_ledger(edf, read, desk, spark):
    (example,) = blocks("docs/plan-promotions.md", "csv")
    (desk / "deals.csv").write_text(example + "nobody,2025-10-06,2025-10-12,,0.1,,,\n")
    status, said = edf("plan", "--warehouse", "W", "--promotions", "deals.csv")
    assert status == 2 and "deals.csv" in said and "row 3" in said and "product_id" in said, said
    (desk / "deals.csv").write_text(example.replace("10-08", "09-27"))
    status, said = edf("plan", "--warehouse", "W", "--promotions", "deals.csv")
    assert status == 2 and "give it to edf run" in said, said
    (desk / "deals.csv").write_text(
        "Autumn deals\n\n" + example.replace(",", ";").upper().replace("0.25", "25%")
    )
    status, said = edf("plan", "--warehouse", "W", "--promotions", "deals.csv")
    assert status == 0, said
    regular = GROCER["price"][0]
    (booked,) = read("W", "current_prices").dropna(subset="deal_start").itertuples()
    assert (booked.product_id, booked.period, booked.deal_price) == ("00123", 2, round(0.75 * regular, 2))

    (query,) = (one for one in blocks("docs/review-and-publish.md", "sql") if "deal_start" in one)
    query = query.replace("pricing.current_prices", f"delta.`{desk}/W/current_prices`")
    for day, price in (("10-07", booked.price), ("10-08", booked.deal_price), ("10-12", booked.deal_price)):
        assert (
            spark.sql(query.replace("current_date()", f"DATE '2025-{day}'"))
            .where("product_id = '00123'")
            .first()
            .price
            == price
        )

    (desk / "woo.csv").write_text(f"{WOO}1,simple,00123,Tea,,,,{regular},\n")
    export = ("export", "--warehouse", "W", "--date", "2025-09-29", "--output", "out.csv", "--format")
    status, said = edf(*export, "woocommerce", "--catalog", "woo.csv")
    (row,) = pd.read_csv("out.csv").to_dict("records")
    assert status == 0 and row["Sale price"] == booked.deal_price and row["Regular price"] <= regular, said
    assert (row["Date sale price starts"], row["Date sale price ends"]) == (
        "2025-10-08 00:00:00",
        "2025-10-12 23:59:59",
    )
    status, said = edf(*export, "google", "--currency", "EUR")
    assert (
        status == 0
        and f"{booked.deal_price:.2f} EUR\t2025-10-08T00:00+0000/2025-10-12T23:59+0000"
        in (desk / "out.csv").read_text()
    ), said

    days = pd.date_range(LAST_DAY + timedelta(1), periods=21)
    sales = pd.DataFrame({"quantity": np.round(GROCER["base"][7 * WEEKS :][:21]).ravel()})
    sales = sales.assign(
        product_id=np.tile(GROCER.ids, 21), timestamp=days.repeat(10), unit_price=np.tile(GROCER["price"], 21)
    )
    on_deal = (sales["product_id"] == "G00000") & sales["timestamp"].between("2025-10-08", "2025-10-12")
    anyway = sales.loc[on_deal, "quantity"].sum()
    sales.loc[on_deal, "unit_price"], sales.loc[on_deal, "quantity"] = (
        booked.deal_price,
        3 * sales["quantity"],
    )
    sales.replace({"product_id": NAMES}).to_csv("later.csv", index=False)
    status, said = edf("run", "--warehouse", "W", "--transactions", "later.csv")
    assert status == 0 and edf("promotions", "--warehouse", "W", "--output", "ledger.csv")[0] == 0, said
    (ran,) = pd.read_csv("ledger.csv").query("start == '2025-10-08'").itertuples()
    assert (ran.status, ran.units, ran.part_fixed_cost) == ("listed", 3 * anyway, -40)
    assert ran.baseline_units == pytest.approx(anyway, rel=0.25) and ran.part_funding == pytest.approx(
        0.3 * ran.units
    )


def test_two_deals_in_a_period_both_go_out_and_an_empty_list_cancels_them(edf, read, desk):
    header = "product_id,start,end,price\n"
    (desk / "deals.csv").write_text(
        f"{header}00123,2025-09-29,2025-09-30,2\n00123,2025-10-03,2025-10-05,1.5\n"
    )
    assert edf("plan", "--warehouse", "W", "--promotions", "deals.csv")[0] == 0
    for day, price in (
        ("09-29", 2),
        ("10-01", GROCER["price"][0]),
        ("10-03", 1.5),
        ("10-06", GROCER["price"][0]),
    ):
        status, said = edf(
            "export", "--warehouse=W", f"--date=2025-{day}", "--output=out.txt", "--format=amazon"
        )
        assert status == 0 and f"00123\t{price:.2f}" in (desk / "out.txt").read_text(), said
    (desk / "deals.csv").write_text(header)
    status, said = edf("plan", "--warehouse", "W", "--promotions", "deals.csv")
    assert status == 0 and "no longer lists 2 booked deals" in said, said
    assert len(read("W", "listed_deals")) == len(INPUTS["promotions"])


@pytest.mark.long
def test_a_backfill_cancels_no_deal_that_has_run(edf, read, desk):
    INPUTS["promotions"].head(1).to_csv("deals.csv", index=False)
    assert edf("run", "--warehouse", "W", "--as-of", "2025-03-02", "--promotions", "deals.csv")[0] == 0
    assert len(read("W", "listed_deals")) == len(INPUTS["promotions"])


def test_a_shop_with_no_deals_is_told_so(edf, warehouse, tmp_path):
    flags = ("promotions", "--warehouse", warehouse, "--output", tmp_path / "deals.xlsx")
    status, said = edf(*flags, "--propose")
    assert status == 2 and "too few past deals" in said and not (tmp_path / "deals.xlsx").exists(), said
    status, said = edf(*flags)
    assert status == 0 and openpyxl.load_workbook(tmp_path / "deals.xlsx").sheetnames[0] == "Deals", said


@pytest.mark.long
def test_each_zone_has_its_own_deals(edf, read, tmp_path):
    sales = pd.concat(INPUTS["transactions"].assign(store=store) for store in ("north", "south"))
    coming = pd.DataFrame({"product_id": ["00123", "=1+1"], "zone": ["north", None], "discount": 0.2})
    listed = pd.concat([INPUTS["promotions"], coming.assign(start="2025-10-13", end="2025-10-19")])
    files = write_csv(INPUTS | {"transactions": sales, "promotions": listed}, tmp_path)
    flags = [*(f"--{name}={path}" for name, path in files.items()), "--set=pricing.zone_by=store"]
    assert edf("check", *flags)[0] == 0
    status, said = edf("run", "--warehouse", tmp_path / "w", *flags)
    assert status == 0, said
    booked = read(tmp_path / "w", "current_prices").dropna(subset="deal_start")[["product_id", "zone"]]
    assert booked.to_numpy().tolist() == [["00123", "north"], ["=1+1", "north"], ["=1+1", "south"]]
    calendar = edf_spark.promotions(tmp_path / "w", propose=True)
    ledger = read(tmp_path / "w", "past_deals")
    assert set(calendar.query("status == 'proposed'")["zone"]) == {"north", "south"}
    assert len(ledger) == 2 * len(INPUTS["promotions"]) and (ledger["fixed_cost"] == 5).all()


@pytest.mark.long
@pytest.mark.parametrize("name", ["frat", "orange_juice"])
def test_the_ledger_and_the_calendar_of_a_real_grocer(edf, generated_code, shared_data, tmp_path, name):
    files = write_csv(REAL_SHOPS[name](shared_data / name).inputs, tmp_path)
    flags = [*(f"--{name}={path}" for name, path in files.items()), "--set=pricing.assumed_margin=0.3"]
    assert edf("run", "--warehouse", tmp_path / "w", *flags)[0] == 0
    ledger, calendar = (edf_spark.promotions(tmp_path / "w", propose=propose) for propose in (False, True))
    assert len(ledger) > 200 and ledger["units"].sum() > 1.8 * ledger["baseline_units"].sum()
    assert len(calendar) and calendar["discount"].max() <= ledger["discount"].max()
