"""New prices in each platform's own file. The titles are those of the platforms' exports."""

from datetime import date, timedelta

import numpy as np
import pytest

from edf_spark import InputError
from edf_spark.settings.inputs import InputSettings
from edf_spark.write_back.catalogs import Catalog
from edf_spark.write_back.feeds import amazon_feed, google_feed
from edf_spark.write_back.prices import ItemPrices

DAYS = [date(2025, 9, 29) + timedelta(7 * week) for week in range(6)]


def priced(product, today, *prices, deal=None, zone="", past=()):
    return ItemPrices(product, zone, today, deal, DAYS[: len(prices)], prices, np.array(past, dtype=float))


@pytest.fixture
def written(tmp_path):
    def write(platform, text, *items, encoding="utf-8", ours=(), **settings):
        (path := tmp_path / "catalog.csv").write_bytes(text.encode(encoding))
        catalog = Catalog(platform, path, InputSettings(**settings), 2)
        outcomes = [catalog.write(item, ours.__contains__) for item in items]
        return catalog.file.content().decode(encoding), outcomes

    return write


SHOPIFY = (
    "Handle,Title,Body (HTML),Option1 Value,Variant SKU,Variant Price,Variant Compare At Price,Image Src\r\n"
    'mug,Café mug,"<p>10.00, ""big""\nand blue</p>",Blue,\'00123,10.00,,a.png\r\n'
    "mug,,,,,,,b.png\r\n"
    "tee,Tee,,S,ON-DEAL,15.00,20.00,\r\n"
    'hat,Hat,,M,LIST-PRICE,"30.00",45.00,\n'
    "cap,Cap,,M,BARE-DEAL,6.00,,\r\n"
    "a,A,,M,TWICE,5.00,,\r\nb,B,,M,TWICE,5.00,,\r\n"
    "c,C,,M,KEPT,8.50,,"
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
@pytest.mark.parametrize("is_new_form", [False, True])
def test_shopify_changes_only_price_cells_and_cuts_no_deal_short(written, encoding, is_new_form):
    titles = "Variant SKU,Variant Price,Variant Compare At Price", "SKU,Price,Compare-at price"
    before = SHOPIFY.replace(titles[0], titles[is_new_form])
    after, outcomes = written(
        "shopify",
        before,
        *(
            priced("00123", 10.0, 10.9),
            priced("ON-DEAL", 20.0, 21.5, deal=15.0),
            priced("LIST-PRICE", 30.0, 28.0),
        ),
        *(priced("BARE-DEAL", 8.0, 8.4, deal=6.0), priced("TWICE", 5.0, 5.5), priced("GONE", 5.0, 5.5)),
        priced("KEPT", 8.0, 8.0),
        encoding=encoding,
    )
    for old, new in (
        ("123,10.00", "123,10.90"),
        ("15.00,20.00", "15.00,21.50"),
        ('"30.00"', '"28.00"'),
        ("6.00,,", "6.00,8.40,"),
    ):
        before = before.replace(old, new)
    assert after == before
    assert outcomes[4:] == [
        "several rows match: 7, 8",
        "no row matches",
        "left at a price that the run did not know: 8.5",
    ]


def test_a_rise_to_the_list_price_and_a_price_with_no_leading_zero_are_written(written):
    before = "SKU,Price,Compare-at price\nA,18.99,19.99\nB,.99,\n"
    after, _ = written("shopify", before, priced("A", 18.99, 19.99), priced("B", 0.99, 1.05))
    assert after == before.replace("18.99", "19.99").replace(",.99", ",1.05")


def test_a_price_of_ours_that_was_rolled_back_is_replaced(written):
    after, _ = written("shopify", SHOPIFY, priced("KEPT", 8.0, 8.0), ours=[8.5])
    assert after.endswith("KEPT,8.00,,")


def test_woocommerce_keeps_its_sale_and_its_decimal_comma(written):
    before = 'ID,Type,SKU,Name,"Sale price","Regular price"\n1,variable,T,Tee,,\n'
    before += '2,variation,T,Tee S,"15,00",20\n3,simple,,Cocoa,,"4,50"\n'
    items = priced("T", 20.0, 21.5, deal=15.0), priced("Cocoa", 4.5, 4.75)
    after = before.replace(",20\n", ',"21,50"\n').replace("4,50", "4,75")
    assert written("woocommerce", before, *items) == (after, ["written"] * 2)
    assert "ends a sale" in written("woocommerce", before, priced("T", 20.0, 15.0))[1][0]
    german = {"product_id": "Artikelnummer", "price": "Regulärer Preis"}
    assert written(
        "woocommerce",
        "Artikelnummer;Regulärer Preis\nT;1.299,00\n",
        priced("T", 1299.0, 1350.0),
        columns=german,
    )[0].endswith("T;1350,00\n")


def test_square_has_a_price_for_each_location(written):
    head = "Token,Item Name,Variation Name,SKU,Price,Enabled Soho,Price Soho,Price Camden\n"
    before = (
        head
        + "T1,Latte,Large,,4.00,Y,4.00,4.40\nT2,Cake,Regular,C1,variable,Y,,\nT3,Bun,Regular,B1,2.00,Y,,\n"
    )
    after, outcomes = written("square", before, priced("Latte / Large", 4.0, 4.2), priced("C1", 3.0, 3.2))
    assert after == before.replace("4.00", "4.20")
    assert "keeps its own price" in outcomes[0] and "no readable price" in outcomes[1]
    assert written("square", before, priced("B1", 2.0, 2.1, zone="Camden"))[0].endswith("B1,2.00,Y,,2.10\n")
    assert written("square", before, priced("B1", 2.5, 2.6, deal=2.0)) == (
        before,
        ["left until its deal is over"],
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Name,Cost\na,1\n", "no column 'Variant SKU'"),
        ('SKU,Price\n"a,1\nb,2\n', "row 2: a quote"),
        ("", "empty"),
    ],
)
def test_a_bad_catalog_is_refused(written, text, cause):
    with pytest.raises(InputError, match=cause):
        written("shopify", text)


def test_amazon_and_google_need_no_catalog():
    items = [priced("00123", 14.0, 15.0), priced("DEAL", 20.0, 21.5, deal=15.0), priced("a\tb", 1.0, 2.0)]
    assert amazon_feed(items, 2, ",")[0] == [["sku", "price"], ["00123", "15,00"]]
    assert google_feed(items[:1], 2, "USD")[0] == [["id", "price"], ["00123", "15.00 USD"]]
    assert google_feed(items, 2, "EUR")[0][1:] == [
        ["00123", "15.00 EUR", ""],
        ["DEAL", "21.50 EUR", "15.00 EUR"],
    ]


def test_a_cut_comes_with_the_lowest_price_of_its_last_30_days():
    past = [10.0] * 20 + [7.0] * 3 + [10.0] * 7  # a deal three weeks ago
    changes = priced("a", 10.0, 9.0, 9.5, 9.5, 9.5, 9.5, 8.0, past=past).changes()
    assert [(change.day, change.lowest_price_30_days) for change in changes] == [
        (DAYS[0], 7),
        (DAYS[1], None),
        (DAYS[5], 9),
    ]
