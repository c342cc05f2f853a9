"""The files of ../shared/cases/platforms, through the command."""

import shutil
from datetime import date, timedelta

import pandas as pd
import pytest

from edf_spark.cli import main

DAY = "2026-03-21"
# Each product's price today, and the one that a reviewer gives it. Two catalogs have an A, so each shop has its own.
PRICES = {
    "one": {"MUG": (12, 11.4), "L": (3.6, 3.78), "A": (18, 18.9), "B": (18, 26), "TEE": (20, 21)},
    "two": {
        "RAISED": (20, 21.5),
        "EQUAL": (20, 19),
        "MADE": (8, 8.4),
        "CUT": (20, 19),
        "A": (20, 21),
        "Tee - S": (20, 21),
        "Mug": (9, 9.5),
        "00123": (10, 10.5),
    },
}


@pytest.fixture(scope="module")
def platforms(cases):
    return cases / "platforms"


@pytest.fixture(scope="module")
def shops(spark, platforms, tmp_path_factory):
    folder, days = (
        tmp_path_factory.mktemp("platforms"),
        [date(2026, 3, 20) - timedelta(age) for age in range(20)],
    )
    for name, prices in PRICES.items():
        sales = [(product, day, 2, today) for product, (today, _) in prices.items() for day in days]
        pd.DataFrame(sales, columns=["sku", "date", "qty", "price"]).to_csv(folder / "sales.csv", index=False)
        overrides = [(product, "override", price) for product, (_, price) in prices.items()]
        pd.DataFrame(overrides, columns=["sku", "decision", "price"]).to_csv(
            folder / "decisions.csv", index=False
        )
        shop = ("--warehouse", folder / name)
        described = ("--products", platforms / "shopify_products_*.csv") * (name == "two")
        for command in (
            (
                "run",
                *shop,
                "--transactions",
                folder / "sales.csv",
                "--set",
                "pricing.tax_rate=0.2",
                *described,
            ),
            ("plan", *shop, "--decisions", folder / "decisions.csv"),
        ):
            assert main(list(map(str, command))) == 0
    return folder


@pytest.fixture
def export(edf, shops, platforms, tmp_path):
    def command(shop, platform, catalog, *flags):
        files = ("--catalog", platforms / f"{catalog}.csv") * bool(catalog) + (
            "--output",
            tmp_path / "out.csv",
        )
        status, said = edf("export", "--warehouse", shops / shop, "--format", platform, *files, *flags)
        return status, said, (tmp_path / "out.csv").read_text().splitlines()[1:] if status == 0 else None

    return command


@pytest.mark.parametrize(
    ("shop", "platform", "catalog", "lines", "words"),
    [
        ("one", "woocommerce", "woo_net_prices", ["1,simple,MUG,9.50,"], ""),
        ("one", "square", "square_net_prices", ["T,Latte,Regular,L,3.15,Y"], ""),
        (
            "one",
            "woocommerce",
            "woo_standing_sale",
            ["1,simple,A,18.90,25.00,", "2,simple,B,,26.00,"],
            "ends its sale",
        ),
        ("one", "square", "square_online_sale", ["T,A,Regular,A,25.00,18.90"], ""),
        ("one", "woocommerce", "woo_variations", [], "variations have no SKU"),
        (
            "two",
            "shopify",
            "shopify_compare_at",
            ["b,B,S,EQUAL,19.00,19.00", "d,D,S,CUT,15.00,19.00"],
            "over: 'RAISED'",
        ),
        ("two", "shopify", "shopify_markets", ["a,A,S,A,21.00"], "own price: 'A' (Germany)"),
        ("two", "shopify", "shopify_no_sku", ["tee,Tee,S,,21.00", "mug,Mug,Default Title,,9.50"], ""),
        ("two", "shopify", "shopify_products_no_sku", ["tee,Tee,S,,21.00", "tee,,M,,20.00"], ""),
        ("two", "shopify", "shopify_products_apostrophe", ["mug,Mug,Blue,'00123,10.50"], ""),
    ],
)
def test_catalogs(export, shop, platform, catalog, lines, words):
    status, said, written = export(shop, platform, catalog, "--date", DAY)
    assert (status, written, words in said) == (0, lines, True), said


def test_product_files_give_their_costs_to_the_sales_ids(shops, read):
    costs = read(shops / "two", "products").set_index("product_id")["unit_cost"]
    assert costs.to_dict() == dict.fromkeys(["00123", "CUP", "Tee - M", "Tee - S"], 6)


@pytest.mark.parametrize(
    ("platform", "catalog", "flags", "cause"),
    [
        ("woocommerce", "woo_net_prices", (), "ran out on 2026-05-15"),
        ("amazon", None, ("--date", "2026-05-16"), "ran out on 2026-05-15"),
        ("csv", None, ("--changes", "--date", "2026-05-16"), "ran out on 2026-05-15"),
        ("amazon", None, ("--date", "2026-03-01"), "before the published plan"),
        ("amazon", None, ("--date", "soon"), "--date 'soon' is not a date"),
        ("google", None, ("--date", DAY), "add --currency"),
        ("shopify", "shopify_no_sku", ("--date", DAY), "no row for any"),
        (
            "woocommerce",
            "woo_net_prices",
            ("--date", DAY, "--set", "catalog.prices_include_tax=true"),
            "1.20 times",
        ),
    ],
)
def test_a_refusal_names_its_cause_and_writes_no_file(export, tmp_path, platform, catalog, flags, cause):
    status, said, _ = export("one", platform, catalog, *flags)
    assert (status, cause in said, list(tmp_path.iterdir())) == (2, True, []), said


def test_sales_are_what_shoppers_paid(run, read, platforms, tmp_path):
    names = (
        "toast_items",
        "ebay_orders",
        "amazon_payments",
        "woo_orders_refund",
        "shopify_orders_tax_on_top",
    )
    for name in names:
        (tmp_path / f"{name}.csv").write_bytes((platforms / f"{name}.csv").read_bytes())
    found = {}
    for pattern, settings in (("[tea]*.csv", ()), ("[ws]*.csv", ("calendar.country=GB",))):
        status, said, warehouse = run(tmp_path / pattern, *settings)
        assert status == 0, said
        lines = read(warehouse, "transactions").query("quantity != 0")
        found |= dict(iter(lines.groupby(lines["source"].str.extract(r"(\w+)\.csv")[0])))
        warehouse.rename(tmp_path / f"done{len(found)}")
    sold = [found[name].query("quantity > 0") for name in names]
    totals = [(lines["quantity"].sum(), round(lines["quantity"] @ lines["unit_price"], 2)) for lines in sold]
    assert totals == [(204, 1476), (39, 780), (120, 1830), (9, 108), (2, 32)]
    assert found["amazon_payments"].query("quantity < 0")["quantity"].sum() == -7
    assert set(sold[3]["unit_price"]) == {12} and list(sold[4]["unit_price"]) == [12, 20]
    assert [round(rate, 2) for rate in (*sold[3]["tax_rate"], *sold[4]["tax_rate"])] == [0.2] * 5


def test_a_later_day_and_a_rollback_reach_the_shop(edf, shops, read, tmp_path):
    warehouse, catalog = shutil.copytree(shops / "one", tmp_path / "w"), tmp_path / "catalog.csv"
    (first, second), output = read(warehouse, "runs")["run_id"], tmp_path / "out.csv"
    (tmp_path / "d.csv").write_text("sku,decision,price,until\nMUG,override,12.60,2026-03-24\n")

    def written(net_price, day):
        catalog.write_text(f"ID,Type,SKU,Regular price\n1,simple,MUG,{net_price}\n")
        files = ("--catalog", catalog, "--output", output, "--date", day)
        assert edf("export", "--warehouse", warehouse, "--format", "woocommerce", *files)[0] == 0
        return pd.read_csv(output)["Regular price"].tolist()

    assert edf("plan", "--warehouse", warehouse, "--decisions", tmp_path / "d.csv")[0] == 0
    assert (written(9.5, "2026-03-24"), written(10.5, "2026-03-24")) == ([10.5], [])
    assert written(10.5, "2026-03-25") == [10.0]
    assert edf("publish", "--warehouse", warehouse, "--run-id", second)[0] == 0
    assert written(10.5, DAY) == [9.5]
    assert edf("publish", "--warehouse", warehouse, "--run-id", first)[0] == 0
    assert written(9.5, DAY) == [10.0]
