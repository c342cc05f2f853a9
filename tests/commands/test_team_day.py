"""A pricing team's day through the command: related prices, review, and the file that goes back to the shop."""

import shutil
from datetime import date
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from edf_spark import pipeline
from edf_spark.cli import main
from edf_spark.warehouse.result_tables import DECISIONS
from tests.doc_examples import commands
from tests.looking import assert_same_without_spark

SCRIPT_ID = "<script>alert(1)</script>"


@pytest.fixture(scope="module")
def waiting(finished, shop, read, tmp_path_factory):
    """The shop with every change waiting. Two packs have sizes, and a relation is broken today."""
    folder = tmp_path_factory.mktemp("waiting")
    warehouse = shutil.copytree(finished.warehouse, folder / "W")
    today = read(warehouse, "price_plans").set_index("product_id")["current_price"]
    small, large = today[["P00004", "P00005"]].sort_values().index
    sizes = {small: "1 l", large: f"{1000 * today[large] / today[small] * 1.02:.0f} ml"}
    products = shop["products"].assign(size=lambda rows: rows["product_id"].map(sizes).fillna("XL"))
    products["unit_cost"] *= 1.3
    products.assign(size_family=products["product_id"].map(dict.fromkeys(sizes, "Oil"))).to_csv(
        folder / "p.csv", index=False
    )
    rules = (
        "--set",
        "review.mode=all",
        "--set",
        "pricing.untested_range=0.15",
        "--set",
        "pricing.min_gain=0",
    )
    ratio = 0.97 * today["P00006"] / today["P00004"]
    (folder / "relations.csv").write_text(
        f"product_id,reference_id,min_ratio,max_ratio\nP00006,P00004,,{ratio}\n"
    )
    inputs = ("--products", folder / "p.csv", "--relations", folder / "relations.csv")
    assert main(list(map(str, ("run", "--warehouse", warehouse, *inputs, *rules)))) == 0
    return warehouse, ratio, (small, large)


@pytest.fixture
def desk(waiting, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(waiting[0], tmp_path / "W")


def moved(read, warehouse):
    """The first published price of each product that is to leave today's."""
    feed = read(warehouse, "current_prices")
    today = read(warehouse, "price_plans", feed["run_id"][0]).set_index("product_id")["current_price"]
    return (
        feed[feed["price"] != feed["product_id"].map(today)].groupby("product_id")["price"].first().to_dict()
    )


def latest(read, warehouse, table):
    return read(warehouse, table, read(warehouse, "current_prices")["run_id"][0]).set_index("product_id")


def test_related_prices_are_planned_and_nothing_is_published(waiting, read):
    warehouse, ratio, (small, large) = waiting
    prices = latest(read, warehouse, "price_recommendations").pivot(columns="period", values="price")
    assert (prices.loc["P00006"] <= ratio * prices.loc["P00004"] + 1e-7).all()
    today = latest(read, warehouse, "price_plans")["current_price"]
    assert (prices.loc[large] / prices.loc[small]).between(1, 1.021 * today[large] / today[small]).all()
    assert list(latest(read, warehouse, "eligibility")["broken_today"]["P00006"]) == ["P00004"]
    assert moved(read, warehouse) == {} and list(read(warehouse, "decisions").columns) == DECISIONS.names


def test_three_decisions_in_a_browser_publish_just_those(page, edf, read, desk, monkeypatch):
    plans = latest(read, desk, "price_plans")
    own_price = round(plans["current_price"]["=1+1"] * 1.02, 2)
    assert edf("report", "--warehouse", desk)[0] == 0
    page.goto(Path("report.html").absolute().as_uri())
    page.get_by_label("Decision on 00123").select_option("accept")
    page.get_by_label(f"Decision on {SCRIPT_ID}").select_option("reject")
    page.get_by_label("Decision on =1+1").select_option("override")
    page.get_by_label("Price of =1+1").fill(str(own_price))
    page.get_by_label("Until, for =1+1").fill("2025-10-19")
    page.get_by_label("Your name").fill("Pricing")
    with page.expect_download() as saved:
        page.get_by_role("button", name="Download 3 decided").click()
    saved.value.save_as("decisions.csv")

    status, said = edf("plan", "--warehouse", desk, "--decisions", "decisions.csv")
    assert (
        status == 0 and "1 accepted, 1 rejected, 1 overridden" in said and "to decide on, with +" in said
    ), said
    assert moved(read, desk) == {"00123": plans["proposed_price"]["00123"], "=1+1": own_price}
    decisions = read(desk, "decisions").set_index("product_id")
    assert_same_without_spark(edf, desk, monkeypatch, desk.parent)
    assert set(decisions["by"]) == {"Pricing"} and decisions["decided_at"].notna().all()
    assert decisions["until"]["=1+1"] == date(2025, 10, 19)
    assert decisions["proposal"].to_dict() == plans["proposal"][decisions.index].to_dict()


def test_the_day_of_the_docs_across_a_kill_and_a_rollback(edf, read, desk, monkeypatch):
    plans, first_run = latest(read, desk, "price_plans"), read(desk, "current_prices")["run_id"][0]
    _, review, report, plan, export = commands("docs/review-and-publish.md")
    assert edf(*review)[0] == edf(*report)[0] == 0
    book = openpyxl.load_workbook("review.xlsx")
    titles, *rows = book.active.iter_rows()
    assert (
        {row[0].value for row in rows} == set(plans.query("review == 'waiting'").index) >= {"00123", "=1+1"}
    )
    assert {row[0].data_type for row in rows} == {"s"}
    for row in rows:
        row[[title.value for title in titles].index("decision")].value = "accept"
    book.save("review.xlsx")

    with monkeypatch.context() as patch:
        patch.setattr(pipeline, "finish_run", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        assert edf(*plan)[0] == 1
    assert len(read(desk, "decisions")) == len(rows) and moved(read, desk) == {}
    status, said = edf("publish", "--warehouse", desk, "--run-id", first_run)
    assert status == 0 and f"from before {len(rows)} decisions" in said
    status, said = edf(*plan)
    assert status == 0 and "nothing new" in said and len(read(desk, "decisions")) == len(rows)
    accepted = plans["proposed_price"].dropna().to_dict()
    assert moved(read, desk) == accepted

    catalog = pd.DataFrame(
        {"Handle": range(len(plans)), "Variant SKU": plans.index, "Variant Price": plans["current_price"]}
    )
    catalog.drop("P00006").to_csv("products_export.csv", index=False)
    status, said = edf(*export, "--date", "2025-09-29")
    assert status == 0 and "no row matches: 'P00006'" in said, said
    now = latest(read, desk, "current_prices").query("period == 1")["price"]
    written = pd.read_csv("shopify.csv", dtype={"Variant SKU": str}, index_col="Variant SKU")["Variant Price"]
    assert written.to_dict() == now[now != plans["current_price"]].drop("P00006", errors="ignore").to_dict()
    changes = pd.read_csv("shopify.changes.csv")
    assert (changes["lowest_price_30_days"].notna() == (changes["price"] < changes["old_price"])).all()
    assert changes.query("outcome == 'scheduled'")["date"].min() > "2025-09-29"
    for platform, line in (
        ("amazon", f"00123\t{now['00123']:.2f}"),
        ("google", f"00123\t{now['00123']:.2f} USD"),
    ):
        flags = ("--date", "2025-09-29", "--currency", "usd", "--output", "feed.txt")
        assert edf("export", "--warehouse", desk, "--format", platform, *flags)[0] == 0
        assert line in map(str.rstrip, Path("feed.txt").read_text("utf-8").splitlines())


def test_a_csv_sheet_survives_a_spreadsheet_and_a_budget_holds(edf, read, desk):
    assert edf("review", "--warehouse", desk, "--output", "review.csv")[0] == 0
    sheet = pd.read_csv("review.csv", dtype=str).replace({"product_id": {"00123": "123"}})
    sheet["decision"] = sheet["product_id"].map({"123": "accept", "'=1+1": "reject"})
    sheet.to_csv("review.csv", sep=";", index=False)
    status, said = edf(
        "plan", "--warehouse", desk, "--decisions", "review.csv", "--set", "pricing.change_budget=2"
    )
    assert status == 0 and "of gain" in said.partition("Budget")[2], said
    assert read(desk, "decisions").set_index("product_id")["decision"].to_dict() == {
        "00123": "accept",
        "=1+1": "reject",
    }
    prices = latest(read, desk, "price_recommendations").pivot(columns="period", values="price")
    prices.insert(0, 0, latest(read, desk, "price_plans")["current_price"])
    assert (prices.diff(axis=1).iloc[:, 1:] != 0).sum().max() == 2 and set(moved(read, desk)) == {"00123"}


def test_bad_rows_are_named_and_nothing_is_applied(edf, read, desk):
    Path("d.csv").write_text(
        "product_id,decision,price\n00123,accept,\nP00004,,\nnobody,reject,\nP00005,override,0.01\n"
    )
    status, said = edf("plan", "--warehouse", desk, "--decisions", "d.csv", "--set", "pricing.min_price=0.5")
    assert status == 2 and "d.csv, row 4 (product 'nobody')" in said, said
    assert (
        "row 5 (product 'P00005'): price 0.01 breaks the price floor" in said
        and read(desk, "decisions").empty
    )
    Path("r.csv").write_text("product_id,reference_id,max_ratio\nP00004,P00005,0.9\nP00005,P00004,90%\n")
    status, said = edf("run", "--warehouse", desk, "--relations", "r.csv", "--set", "review.mode=all")
    assert status == 2 and "rows 2, 3 form a circle" in said and len(read(desk, "price_relations")) == 1
