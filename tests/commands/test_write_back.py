"""New prices in each platform's own file. The titles are those of the platforms' exports."""

import csv
from datetime import date, timedelta

import numpy as np
import openpyxl
import pytest

from edf_spark import InputError
from edf_spark.publishing.write_back.catalog import Catalog
from edf_spark.publishing.write_back.feeds import feed
from edf_spark.publishing.write_back.offers import Offer, repriced
from edf_spark.publishing.write_back.prices import ItemPrices, Wanted
from edf_spark.publishing.write_back.sheet import write_sheet
from edf_spark.publishing.write_back.taxes import Till, legal_rates
from edf_spark.publishing.write_back.upload import Upload
from edf_spark.records.key import ItemKey
from edf_spark.settings.inputs import InputSettings

DAYS = [date(2025, 9, 29) + timedelta(7 * week) for week in range(6)]
WOO = "ID,Type,SKU,Name,Date sale price starts,Date sale price ends,Stock,Sale price,Regular price,Parent\n"


def change(product, today, price, zone="", **known):
    return Wanted(product, zone, price, today, **known)


@pytest.fixture
def written(tmp_path):
    def write(platform, text, *items, encoding="utf-8", includes_tax=None, stores=(), past=(), **settings):
        (path := tmp_path / "catalog.csv").write_bytes(text.encode(encoding))
        catalog = Catalog(platform, path, InputSettings(**settings))
        edits, outcomes = Upload(catalog, DAYS[0], 2, dict(stores), lambda _: dict(past), includes_tax).edits(
            items
        )
        write_sheet(catalog.to_import(edits, 2), tmp_path / "out.csv")
        return (tmp_path / "out.csv").read_text("utf-8").splitlines(), outcomes

    return write


SHOPIFY = (
    "Handle,Title,Body (HTML),Option1 Value,Variant SKU,Variant Inventory Qty,"
    "Variant Price,Variant Compare At Price\r\n"
    'mug,Café mug,"<p>10.00, ""big""\nand blue</p>",Blue,\'00123,4,10.00,\r\n'
    "mug,,,Red,,4,11.00,\r\nmug,,,Green,,4,11.00,\r\nmug,,,,,,,\r\n"
    "tee,Tee,,S,ON-DEAL,4,15.00,20.00\r\n"
    'hat,Hat,,Default Title,,4,"30.00",45.00\n'
    "cap,Cap,,M,BARE-DEAL,4,6.00,\r\n"
    "a,A,,M,TWICE,4,5.00,\r\nb,B,,M,TWICE,4,5.00,\r\n"
    "c,C,,M,BY-HAND,4,8.05,"
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
@pytest.mark.parametrize("is_new_form", [False, True])
def test_shopify_gets_every_variant_of_the_products_that_change_and_no_stock(written, encoding, is_new_form):
    text = (
        SHOPIFY.replace("Variant Compare At", "Compare-at").replace("Variant ", "")
        if is_new_form
        else SHOPIFY
    )
    lines, outcomes = written(
        "shopify",
        text,
        *(change("00123", 10.0, 10.9), change("Café mug - Red", 11.0, 11.5), change("Hat", 30.0, 28.0)),
        *(change("ON-DEAL", 20.0, 21.5, deal_price=15.0), change("BARE-DEAL", 8.0, 8.4, deal_price=6.0)),
        *(change("TWICE", 5.0, 5.5), change("GONE", 5.0, 5.5), change("BY-HAND", 8.0, 8.5)),
        encoding=encoding,
    )
    assert lines == [
        "Handle,Title,Option1 Value," + ("SKU,Price" if is_new_form else "Variant SKU,Variant Price"),
        *(
            "mug,Café mug,Blue,'00123,10.90",
            "mug,,Red,,11.50",
            "mug,,Green,,11.00",
            "hat,Hat,Default Title,,28.00",
        ),
    ]
    assert outcomes[3:] == [
        *["left until its deal is over"] * 2,
        *(
            "several rows match: 9, 10",
            "no row matches",
            "left at a price that the run did not know: 8.05, not 8",
        ),
    ]


@pytest.mark.parametrize(
    ("past", "has_plan", "is_old"),
    [
        ([12] * 90 + [11], True, True),
        ([12] * 90 + [11], False, True),
        ([12] * 90, True, False),
        ([9, 11], False, False),
    ],
)
def test_an_old_catalog_brings_no_variants_old_price_back(written, past, has_plan, is_old):
    items = [change("00123", 10.0, 10.9), *[change("Café mug - Red", 12.0, 12.0)] * has_plan]
    lines, outcomes = written(
        "shopify", SHOPIFY, *items, past={("Café mug - Red", ""): np.array(past, float)}
    )
    assert (len(lines) == 1, "another variant's old price: row 3" in outcomes[0]) == (is_old, is_old)


def test_a_variant_with_no_price_is_not_deleted(written):
    assert (
        "mug,,Green,,"
        in written("shopify", SHOPIFY.replace("Green,,4,11.00", "Green,,4,"), change("00123", 10.0, 11.0))[0]
    )


def test_a_row_that_two_ids_find_is_its_skus(written):
    lines, outcomes = written("shopify", SHOPIFY, change("BY-HAND", 8.05, 8.5), change("C - M", 8.05, 7.0))
    assert lines[1] == "c,C,M,BY-HAND,8.50" and "another product id" in outcomes[1]


def test_a_deal_is_not_raised_nor_its_regular_price_overwritten():
    offer = Offer(19.99, 17.99)
    assert repriced(offer, change("a", 19.99, 18.99, deal_price=17.99, published={17.99}))[0] == {
        "price": 18.99
    }
    assert repriced(offer, change("a", 18.99, 16.0, deal_price=17.99))[0] == {}


def test_a_price_of_ours_may_be_the_shops_until_a_later_sale_shows_another():
    item = ItemPrices("a", "", 9.8, None, DAYS[:1], [9.8], np.array([np.nan] * 5 + [9.8] * 3 + [10.2] * 9))
    assert [item.may_charge(10.2, age, 2) for age in (-1, 3, 6, 7, 20)] == [True, True, True, False, False]
    assert not item.wanted_on(DAYS[0], (), 0.2, 2).expects(9.81)


def test_a_price_of_ours_that_was_rolled_back_is_replaced(written):
    assert (
        written("shopify", SHOPIFY, change("BY-HAND", 8.0, 8.0, published={8.05}))[0][1]
        == "c,C,M,BY-HAND,8.00"
    )


def test_no_was_price_is_raised_or_made_and_a_second_export_changes_nothing():
    random = np.random.default_rng(0)
    for _ in range(3000):
        price, other, today, wanted, deal = random.choice([6.0, 8.0, 10.0, 12.0, 14.0], 5).tolist()
        second = random.choice(["sale_price", "compare_at_price"])
        offer = Offer(
            price, **{second: other if random.random() < 0.8 else None}, sale_is_booked=random.random() < 0.2
        )
        item = change("a", today, wanted, deal_price=deal if deal < today and random.random() < 0.3 else None)
        fields, outcome = repriced(offer, item)
        after = offer._replace(**fields)
        assert (after.was or 0) <= (offer.was or 0) and repriced(after, item)[0] == {}
        assert bool(fields) == outcome.startswith("written")
        if offer.paid == today:
            assert after.paid == wanted or (offer.sale_is_booked and wanted > price and not fields)
        elif fields:  # a deal goes on, unless the new price is as low
            assert after.paid == min(wanted, offer.paid) and wanted in (after.paid, after.was)


@pytest.mark.parametrize(
    ("sale", "today", "price", "expected"),
    [
        (",,5,18,25", 18, 18.9, "18.90,25.00"),  # it has stood for months
        (",,5,18,25", 18, 26, ",26.00"),
        (",,5,18,25", 25, 24, "24.00"),  # a deal
        (",,5,18,25", 25, 26, None),
        (",,5,18,25", 25, 17, ",17.00"),
        ("2025-01-01 0:00:00,2025-01-31 23:59:59,5,18,25", 25, 26, "26.00"),
        ("01.09.2025,28.09.2025,5,1.8E+01,25", 25, 26, "26.00"),
        ("2025-10-20 0:00:00,,5,18,25", 25, 26, None),
        (",,5,#N/A,25", 25, 26, None),
        (',,5,"18,00",25', 18, 18.9, '"18,90","25,00"'),
    ],
)
def test_woocommerce_changes_the_cell_that_is_charged(written, sale, today, price, expected):
    lines, _ = written("woocommerce", f"{WOO}1,simple,A,A,{sale},\n", change("A", today, price))
    assert lines[1:] == ([] if expected is None else [f"1,simple,A,{expected},"])


def test_variations_that_inherit_a_sku_change_together_or_are_named(written):
    text = (
        WOO
        + "1,variable,TEE,Tee,,,,,,\n2,variation,,Tee - S,,,5,,20,TEE\n3,variation,,Tee - XL,,,5,,24,TEE\n"
    )
    lines, (outcome,) = written("woocommerce", text, change("TEE", 20.0, 21.0))
    assert len(lines) == 1 and "variations have no SKU" in outcome
    both = ["2,variation,,21.00,TEE", "3,variation,,21.00,TEE"]
    assert written("woocommerce", text.replace("24", "20"), change("TEE", 20.0, 21.0))[0][1:] == both
    assert written("woocommerce", text, change("Tee - S", 20.0, 21.0), change("3", 24.0, 21.0))[0][1:] == both


def test_translated_titles_are_mapped(written):
    german = {"product_id": "Artikelnummer", "price": "Regulärer Preis"}
    text = "Artikelnummer;Regulärer Preis\nT;1.299,00\n"
    assert written("woocommerce", text, change("T", 1299.0, 1350.0), columns=german)[0][1] == 'T,"1350,00"'


def test_the_rows_together_show_whether_prices_include_tax(written):
    def catalog(*prices):
        return WOO + "".join(
            f"{n},simple,{sku},{sku},,,5,,{p},\n"
            for n, (sku, p) in enumerate(zip("ABC", prices, strict=False), 1)
        )

    items = [
        change(sku, 12.0, price, tax_rate=0.2) for sku, price in zip("ABC", (11.4, 12.99, 10.0), strict=True)
    ]
    net = ["1,simple,A,9.50,", "2,simple,B,10.825,", "3,simple,C,8.3333,"]
    assert written("woocommerce", catalog(10, 10, 10), *items)[0][1:] == net
    # The third was cut by hand, by just the tax.
    assert written("woocommerce", catalog(12, 12, 10), *items[:2], change("C", 12.0, 13.0, tax_rate=0.2))[0][
        1:
    ] == [
        "1,simple,A,11.40,",
        "2,simple,B,12.99,",
    ]
    with pytest.raises(InputError, match=r"catalog\.prices_include_tax"):
        written("woocommerce", catalog(10, 10, 10), items[2])
    assert written("woocommerce", catalog(10, 10, 10), items[2], includes_tax=False)[0][1:] == net[2:]
    with pytest.raises(InputError, match=r"1\.20 times.*pricing\.tax_rate"):
        written("woocommerce", catalog(10), change("A", 12.0, 11.4))


@pytest.mark.parametrize("rate", [0.05, 0.081, 0.2, 0.255])
def test_a_net_price_gives_the_shelf_price_wherever_one_can(rate):
    till = Till(rate, 2)
    reachable = {till.charges(cents / 100) for cents in range(1, 3000)}
    for price in (cents / 100 for cents in range(10, 3000)):
        assert till.charges(till.to_enter(price, 2)) == price
        assert till.charges(till.to_enter(price, 0)) == (
            price if price in reachable else round(price - 0.01, 2)
        )


def test_a_rate_that_rounding_has_blurred_is_the_legal_one():
    shown = {"a": (0.201, 2.99), "b": (0.081, 99.0), "c": (0.08, 2.0), "d": (0.055, 20.0)}
    rates = legal_rates({ItemKey(name, ""): known for name, known in shown.items()}, 2)
    assert {key.product_id: rate for key, rate in rates.items()} == {
        "a": 0.2,
        "b": 0.081,
        "c": 0.081,
        "d": 0.055,
    }


SQUARE = (
    "Token,Item Name,Variation Name,SKU,Price,Current Quantity Soho,Price Soho,Price Camden\n"
    "T1,Latte,Large,,4.00,7,4.00,4.40\nT2,Cake,Regular,C1,variable,7,,\nT3,Bun,Regular,B1,2.00,7,,\n,New,Regular,N,2.00,,,\n"
)


def test_square_has_a_price_for_each_location(written):
    items = change("Latte / Large", 4.0, 4.2), change("C1", 3.0, 3.2), change("N", 2.0, 2.1)
    lines, outcomes = written("square", SQUARE, *items)
    assert lines[1:] == ["T1,Latte,Large,,4.20,4.20,4.40"]
    assert (
        "own price: Camden" in outcomes[0]
        and "no readable price" in outcomes[1]
        and "new product" in outcomes[2]
    )
    assert written("square", SQUARE, change("B1", 2.0, 2.1, "camden"))[0][1] == "T3,Bun,Regular,B1,2.00,,2.10"
    london = written(
        "square", SQUARE, change("B1", 2.0, 2.1, "London"), stores={"London": ["Soho", "Camden"]}
    )
    assert london[0][1] == "T3,Bun,Regular,B1,2.00,2.10,2.10"
    with pytest.raises(InputError, match="zone 'Leeds' names no location"):
        written("square", SQUARE, change("B1", 2.0, 2.1, "Leeds"))


def test_squares_workbook_is_read_and_written_as_text(tmp_path):
    rows = [[], ["Edit the rows below"], *csv.reader(SQUARE.replace("Bun", "=Bun").splitlines())]
    write_sheet(rows, tmp_path / "catalog.xlsx")
    catalog = Catalog("square", tmp_path / "catalog.xlsx", InputSettings())
    edits, _ = Upload(catalog, DAYS[0], 2, {}, lambda _: {}).edits([change("B1", 2.0, 2.1)])
    write_sheet(catalog.to_import(edits, 2), tmp_path / "out.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "out.xlsx").active[2][:5]
    assert [(cell.value, cell.data_type) for cell in cells] == [
        (v, "s") for v in ("T3", "=Bun", "Regular", "B1", "2.10")
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Name,Cost\na,1\n", "no column 'Variant SKU'"),
        ('SKU,Price\n"a,1\nb,2\n', "row 2: a quote"),
        ("SKU,Price\na,1,50\n", "row 2: it has more"),
        ("SKU,Price\nb,1\n", "no row for any"),
        ("", "empty"),
    ],
)
def test_a_bad_catalog_is_refused(written, text, cause):
    with pytest.raises(InputError, match=cause):
        written("shopify", text, change("a", 1.0, 2.0))


def test_a_feed_has_only_what_was_changed_and_no_deal():
    items = [
        *(change("UP", 14.0, 15.0), change("KEPT", 9.0, 9.0), change("BACK", 9.0, 9.0, published={9.5})),
        *(change("DEAL", 20.0, 21.5, deal_price=15.0), change("a\tb", 1.0, 2.0)),
    ]
    assert feed(items, str, DAYS[0])[0] == [["UP", "15.0"], ["BACK", "9.0"]]


def test_a_days_price_follows_the_plans_earlier_ones_and_an_average_is_allowed_for():
    def on(day, past):
        return ItemPrices("a", "", 10.0, None, DAYS[:3], [10.5, 11.0, 11.5], np.array(past)).wanted_on(
            day, (), 0.0, 2
        )

    wanted = on(DAYS[2] - timedelta(1), [10.0] * 9)
    assert wanted.price == 11.0 and [wanted.expects(p) for p in (10.0, 10.5, 11.5, 10.01)] == [
        True,
        True,
        False,
        False,
    ]
    assert on(DAYS[0], [10.0, 9.93, 10.04, 9.98, 10.11]).expects(10.1)


def test_a_cut_comes_with_the_lowest_price_of_its_last_30_days():
    past = np.array([10.0] * 20 + [7.0] * 3 + [10.0] * 7)  # a deal three weeks ago
    changes = ItemPrices("a", "", 10.0, None, DAYS, [9.0, 9.5, 9.5, 9.5, 9.5, 8.0], past).changes()
    assert [(change.day, change.lowest_price_30_days) for change in changes] == [
        (DAYS[0], 7),
        (DAYS[1], None),
        (DAYS[5], 9),
    ]
