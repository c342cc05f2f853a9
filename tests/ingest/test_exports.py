"""Exports run as they come. The headers are the platforms' own; the rows are made up."""

import shlex
from datetime import date

import pytest

from edf_spark import InputError, load_settings
from edf_spark.ingest.matching import match_columns, unused_columns


def sold(rows):
    return sorted(
        (row.product_id, row.quantity, row.unit_price and round(row.unit_price, 4))
        for row in rows
        if not row.reason
    )


SHOPIFY = b"""Name,Financial Status,Currency,Discount Amount,Created at,Lineitem quantity,\
Lineitem name,Lineitem price,Lineitem sku,Cancelled at,Location,Lineitem discount
#1,paid,GBP,14.00,2024-03-01 23:30:00 -0500,2,Mug,10.00,A,,Leeds,4.00
#1,,,,,1,Tray,84.00,B,,,0.00
#2,refunded,GBP,0.00,2024-03-02 10:00:00 +0000,1,Mug,10.00,C,,,0.00
#2,,,,2024-03-02 10:00:00 +0000,1,Tip,2.00,,,,0.00
#3,refunded,GBP,0.00,2024-03-02 11:00:00 +0000,1,Mug,10.00,D,2024-03-02 12:00:00 +0000,,0.00
#3,,,,2024-03-02 11:00:00 +0000,1,Tray,84.00,E,,,0.00
"""


def test_shopify_orders_are_read_from_their_first_row(typed):
    rows = typed(SHOPIFY)
    assert sold(rows) == [("A", 2, 7.2), ("B", 1, 75.6), ("C", 1, 10), ("D", 0, None), ("E", 0, None)]
    (tray,) = (row for row in rows if row.product_id == "B")
    assert (tray.date, tray.store, tray.currency) == (date(2024, 3, 2), "Leeds", "GBP")


@pytest.mark.parametrize(
    ("text", "overrides", "expected"),
    [
        pytest.param(
            b"Date,Time,Item,Qty,SKU,Gross Sales,Discounts,Net Sales,Tax,Event Type\n"
            b"2024-03-01,09:00:00,Tea,2,A,$20.00,-$5.00,$15.00,$1.00,Payment\n"
            b"2024-03-01,09:00:00,Custom Amount,1,,$3.00,$0.00,$3.00,$0.00,Payment\n"
            b"2024-03-02,09:00:00,Tea,-1,A,-$10.00,$2.50,-$7.50,$0.00,Refund\n",
            (),
            [("A", -1, 7.5), ("A", 2, 7.5)],
            id="Square",
        ),
        pytest.param(
            b"Order Number,Order Status,Order Date,Cart Discount Amount,SKU,Quantity (- Refund),Quantity,"
            b"Item Cost,Discount Amount\n"
            b"1,Completed,2024-03-01 10:00,4,A,2,2,8,4\n2,Refunded,2024-03-01 11:00,0,B,0,1,10,\n"
            b"3,Failed,2024-03-01 12:00,0,C,1,1,10,\n",
            (),
            [("A", 2, 8), ("B", 1, 10), ("C", 0, None)],
            id="WooCommerce",
        ),
        pytest.param(
            b"amazon-order-id\tpurchase-date\torder-status\tsku\titem-status\tquantity\tcurrency\titem-price\titem-promotion-discount\n"
            b"1\t2024-03-01T09:15:00+00:00\tShipped\tA\tShipped\t3\tEUR\t30.00\t3.00\n2\t2024-03-01T09:15:00+00:00\tCancelled\tB\t\t0\t\t\t\n"
            b"3\t2024-03-01T09:15:00+00:00\tPending\tC\tUnshipped\t1\t\t\t\n",
            (),
            [("A", 3, 9), ("B", 0, None), ("C", 0, None)],
            id="Amazon",
        ),
        (
            b"sku,date,qty,price,Discount\nA,2024-03-01,2,100,20%\nB,2024-03-01,2,100,3\n",
            (),
            [("A", 2, 80), ("B", 2, 98.5)],
        ),
        (
            b"sku,date,qty,price,Discount\nA,2024-03-01,2,100,0.2\n",
            ("transactions.discount_is=fraction",),
            [("A", 2, 80)],
        ),
        (
            b"sku,date,price\nA,2024-03-01,3\nA,2024-03-01,3\n",
            ("transactions.one_row_per_unit=true",),
            [("A", 1, 3)] * 2,
        ),
        (b"Order Number,Date,SKU,Quantity,Item Cost,Unit Price\n1,2024-03-01,A,2,4,9\n", (), [("A", 2, 9)]),
        (
            b"sku,date,qty,Net Sales,Discounts\nA,2024-03-01,2,16,4\n",
            ("transactions.columns.revenue=Net Sales",),
            [("A", 2, 8)],
        ),
        (
            b"sku,date,qty,price,status,Discount %\nA,2024-03-01,1,5,Paid,-20\nA,2024-03-01,-1,5,Voided,-20\n"
            b"B,2024-03-01,1,5,Voided,\nB,2024-03-01,-1,5,Voided,\n",
            ("transactions.columns.discount=Discount %",),
            [("A", -1, 4), ("A", 1, 4), ("B", 0, None), ("B", 0, None)],
        ),
        (b"sku,price,Quantity,2024-03-01,2024-03-02\nA,3,12,5,7\n", (), [("A", 5, 3), ("A", 7, 3)]),
        (b"sku,price,01/03/2024,02/03/2024,13/03/2024\nA,3,5,,7\n", (), [("A", 5, 3), ("A", 7, 3)]),
        (
            b"sku,date,units,price\nA,2024-03-01,,\nA,2024-03-02,0,0\nA,2024-03-03,2,5\n",
            (),
            [("A", 0, None)] * 2 + [("A", 2, 5)],
        ),
    ],
)
def test_what_was_sold_and_paid(typed, text, overrides, expected):
    assert sold(typed(text, *overrides)) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (b"sku,date,qty,price,Discount\nA,2024-03-01,1,100,0.2\n", "transactions.discount_is"),
        (
            b"sku,date,qty,price,Discount\nA,2024-03-01,1,8,10\nB,2024-03-01,1,80,15\n",
            "transactions.discount_is to percent",
        ),
        (b"Purchase Date,SKU,Quantity,Item Price\n2024-03-01,A,2,9\n", "has no column"),
        (b"sku,month,qty,price\nA,2024-03,1,5\n", "monthly"),
    ],
)
def test_what_could_be_misread_is_refused(typed, text, cause):
    with pytest.raises(InputError, match=cause):
        typed(text)


def test_daily_file_gives_each_input_its_own_column_and_skips_blanks(typed):
    text = b"sku,date,units,price,competitor price\nA,2024-03-01,0,0,\nA,2024-03-02,,,4\nA,2024-03-03,2,5,0\n"
    assert [
        (row.price, row.reason) for name in ("prices", "competitors") for row in typed(text, name=name)
    ] == [(5, None), (4, None)]


def test_week_ending_is_stored_by_its_first_day_and_a_sign_gives_the_currency(typed):
    (row,) = typed("sku,Week Ending,units,price\nA,2024-03-09,2,€5.00\n".encode())
    assert (row.date, row.currency) == (date(2024, 3, 3), "EUR")


@pytest.mark.parametrize(
    "header",
    [["Art. No (o'k)", "Booking Datum", "Menge", "Net Price"], ["Item Ref", "sale_dt", "Total Amount"]],
)
def test_flags_in_a_refusal_can_be_pasted(header):
    header = [title.replace("Art.", "Artikel") for title in header]
    with pytest.raises(InputError) as refusal:
        match_columns("transactions", header, load_settings().transactions, "f.csv")
    flags = shlex.split(str(refusal.value).splitlines()[-1])
    found = match_columns("transactions", header, load_settings(overrides=flags[1::2]).transactions, "f.csv")
    assert list(found.values()) == list(range(len(header)))


def test_columns_that_could_matter_are_named_until_they_are_mapped():
    header = ["sku", "date", "qty", "price", "Branch Name", "Pay Status", "Flyer", "Coupon", "VAT", "Colour"]
    warnings = list(unused_columns("transactions", header, load_settings().transactions))
    assert [warning.split("'")[1] for warning in warnings] == header[4:-1]
    mapped = load_settings(
        overrides={
            "transactions.columns": {"store": "Branch Name", "status": "", "promotion": "", "discount": ""}
        }
    )
    assert len(list(unused_columns("transactions", header[:-2], mapped.transactions))) == 0


@pytest.mark.parametrize(
    ("name", "overrides", "expected"),
    [
        ("shopify_order_discount", (), [("SH-A", 1, 18), ("SH-B", 1, 117), ("SH-B", 1, 126), ("SH-C", 1, 9)]),
        ("square_discounts", (), [("SQ", 2, 7.5), ("SQ", 2, 10)]),
        ("discount_is_a_rate", ("transactions.discount_is=fraction",), [("RATE", 1, 80), ("RATE", 1, 100)]),
        ("cancelled_status", (), [("ST", 0, None), ("ST", 0, None), ("ST", 1, 10)]),
        ("no_quantity_column", ("transactions.one_row_per_unit=true",), [("Latte", 1, 3.5)] * 2),
    ],
)
def test_known_answers(typed, cases, name, overrides, expected):
    assert sold(typed(cases / f"{name}.csv", *overrides)) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        pytest.param(
            "Name,Currency,Taxes,Total,Created at,Lineitem quantity,Lineitem price,Lineitem sku\n"
            "#1,GBP,4.00,24.00,2024-03-01,1,18.00,A\n#1,,,,,1,6.00,B\n#2,USD,1.00,11.00,2024-03-01,1,10.00,C\n",
            [(0.2, None, None), (0.2, None, None), (None, None, None)],
            id="Shopify, where American tax is no part of the price",
        ),
        pytest.param(
            "Date,Item,Qty,SKU,Gross Sales,Discounts,Tax\n2024-03-01,Tea,2,A,£25.00,-£5.00,£1.00\n",
            [(0.05, None, None)],
            id="Square",
        ),
        pytest.param(
            "purchase-date\tsku\tquantity\tcurrency\titem-price\titem-tax\n2024-03-01\tA\t2\tEUR\t23.80\t3.80\n",
            [(0.19, None, None)],
            id="Amazon",
        ),
        pytest.param(
            "sku,date,qty,price,currency,VAT rate,Commission,Cost price\nA,2024-03-01,2,10,EUR,21%,-3,4.5\n"
            "B,2024-03-01,1,10,EUR,21,30,-1\nC,2024-03-01,1,10,EUR,,#N/A,unknown\n",
            [(0.21, 0.15, 4.5), (None, None, None), (None, None, None)],
            id="any file, whose bad values lose no sale",
        ),
    ],
)
def test_tax_fees_and_costs_of_a_line(typed, text, expected):
    rows = sorted(typed(text.encode()), key=lambda row: row.product_id)
    assert [(row.tax_rate, row.fee_rate, row.unit_cost) for row in rows if not row.reason] == expected
    assert [row.ignored for row in rows if row.ignored] == ["VAT rate", "Commission"] * ("VAT" in text)


@pytest.mark.parametrize(
    "header",
    [
        b"Handle,Title,Vendor,Product Category,Type,Variant SKU,Variant Price,Cost per item",
        b"URL handle,Title,Vendor,Product category,Type,SKU,Price,Cost per item",
    ],
)
def test_shopify_variants_take_their_parents_description_and_images_are_no_products(typed, header):
    lines = (
        b"\nmug,Mug,Ours,Kitchen,x,MUG-S,9,4\nmug,,,,,MUG-L,12,5.5\nmug,,,,,,,\ncap,Cap,Theirs,,y,CAP,20,\n"
    )
    rows = typed(header + lines, name="products")
    assert sorted(
        (row.product_id, row.name, row.brand, row.category, row.unit_cost, row.reason) for row in rows
    ) == [
        ("CAP", "Cap", "Theirs", None, None, None),
        ("MUG-L", "Mug", "Ours", "Kitchen", 5.5, None),
        ("MUG-S", "Mug", "Ours", "Kitchen", 4, None),
    ]


def test_a_refusal_names_the_file_where_a_row_has_no_cell_to_show(typed):
    with pytest.raises(InputError, match=r"sku: is empty, as in a line of .*input\.csv"):
        typed(b"sku,name\nA,Mug\n,Cap\n", name="products")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        pytest.param(
            "Name,Currency,Subtotal,Shipping,Taxes,Total,Created at,Lineitem quantity,Lineitem price,Lineitem sku\n"
            "#1,GBP,9.99,4.00,2.80,16.79,2024-03-01,1,9.99,A\n#2,GBP,29.97,4.00,5.99,39.96,2024-03-01,3,9.99,A\n"
            "#3,GBP,5.00,0,0,5.00,2024-03-01,1,5.00,BOOK\n#4,GBP,14.99,0,2.00,16.99,2024-03-01,1,9.99,A\n"
            "#4,,,,,,,1,5.00,BOOK\n#5,USD,10.00,0,0.80,10.80,2024-03-01,1,10.00,US\n",
            [
                ("A", 1, 11.99),
                ("A", 1, 11.99),
                ("A", 3, 11.99),
                ("BOOK", 1, 5),
                ("BOOK", 1, 5),
                ("US", 1, 10),
            ],
            id="Shopify with tax on top, of shipping or not, and at two rates",
        ),
        pytest.param(
            "Name,Currency,Subtotal,Shipping,Taxes,Total,Created at,Lineitem quantity,Lineitem price,Lineitem sku\n"
            "#1,GBP,15,5,3,23,2024-03-01,1,15,A\n#2,GBP,20,5,4,29,2024-03-01,1,20,B\n",
            [("A", 1, 18), ("B", 1, 24)],
            id="Shopify, where taxed shipping would also give round rates",
        ),
        pytest.param(
            "Order Number,Order Date,SKU,Quantity (- Refund),Item Cost,Order Line Tax\n"
            "1,2024-03-01,A,1,10,0.60\n2,2024-03-01,A,1,10,0.60\n3,2024-03-01,A,1,10,0.95\n",
            [("A", 1, 10)] * 3,
            id="WooCommerce with another district's tax",
        ),
        pytest.param(
            "date/time,settlement id,type,sku,quantity,product sales,product sales tax,promotional rebates,"
            "promotional rebates tax\n2024-03-01,1,Order,A,1,£10,2,-1,-0.2\n",
            [("A", 1, 10.8)],
            id="Amazon's payments, with tax on a rebate",
        ),
        pytest.param(
            "Order Number,Order Date,SKU,Quantity (- Refund),Item Cost,Order Line Tax\n"
            "1,2024-03-01,A,1,£10,2\n2,2024-03-01,A,2,£10,4\n3,2024-03-01,A,4,£10,10\n"
            "4,2024-03-01,PIN,1,£0.10,0.02\n5,2024-03-01,FOOD,2,£10,1\n",
            [("A", 1, 12), ("A", 2, 12), ("A", 5, 12), ("FOOD", 2, 10.5), ("PIN", 1, 0.12)],
            id="WooCommerce with one unit of five refunded",
        ),
        pytest.param(
            ",,,,,,,\nSales Record Number,Order Number,Item Number,Item Title,Custom Label,"
            "Quantity,Sold For,Sale Date\n"
            "1,7-1,,,,3,AU $50.00,Jul-01-25\n1,7-1,55,Lamp,L,2,AU $20.00,\n1,7-1,56,Shade,,1,AU $10.00,\n"
            "1,record(s) downloaded,\n",
            [("L", 2, 20), ("Shade", 1, 10)],
            id="eBay, with the sum of an order above its lines",
        ),
        pytest.param(
            "date/time,settlement id,type,order id,sku,quantity,product sales,shipping credits,promotional rebates\n"
            "2024-03-01,1,Order,1,A,2,20,4.99,-4.99\n2024-03-01,1,Order,2,A,1,10,4.99,-1\n"
            "2024-03-02,1,Refund,2,A,1,-10,0,1\n2024-03-02,1,Adjustment,,A,1,0,0,0\n",
            [("A", -1, 9), ("A", 1, 9), ("A", 2, 10)],
            id="Amazon's payments, with free shipping",
        ),
        pytest.param(
            "Order Date,Menu Item,Gross Price,Discnt,Net Price,Qty,Void?\n"
            "3/1/25 12:10 PM,Soup,18,3,15,3,false\n3/2/25 1:10 PM,Wrap,9,0,9,1,true\n",
            [("Soup", 3, 5), ("Wrap", 0, None)],
            id="Toast",
        ),
    ],
)
def test_what_shoppers_paid_where_the_lines_do_not_say(typed, text, expected):
    assert sold(typed(text.encode())) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "Handle,Title,Option1 Value,Option2 Value,Variant SKU,Variant Price,Variant Inventory Tracker,"
            "Variant Inventory Qty\ntee,Tee,S,Red,,9,shopify,4\ntee,,M,Red,,9,,0\ntee,,,,,,,\n",
            {"Tee - S / Red": 4},
        ),
        (
            "ID,Type,SKU,Name,Stock,Regular price,Parent\n1,variable,,Rug,,,\n2,variation,'=R,Rug - L,3,9,id:1\n",
            {"=R": 3},
        ),
        (
            "Token,Item Name,Variation Name,SKU,Price,Current Quantity Soho,Current Quantity Bow\n"
            'T,Tea,Large,,3.50,"1,200",2\nU,Tea,Small,S,2,,\n',
            {"Tea / Large": 1202},
        ),
    ],
)
def test_a_product_file_gives_the_stock_that_is_tracked(typed, text, expected):
    for name, count in (("products", "stock"), ("inventory", "on_hand")):
        rows = typed(text.encode(), name=name)
        assert {row.product_id: row[count] for row in rows if row[count] is not None} == expected
        assert not any(row.reason for row in rows)


@pytest.mark.parametrize(
    ("titles", "line", "flags"),
    [
        ("Sales Record Number,qty,Sold For,Postage", "{n},{units},{price},5", None),
        ("Sales Record,qty,Went For,Total Price", "{n},{units},{price},{total}", ["unit_price=Went For"]),
        ("qty,Gross Price,Tax", "{units},{total},1", ["revenue=Gross Price"]),
        ("qty,Sales Amount Each", "{units},{price}", ["unit_price=Sales Amount Each"]),
        ("qty,Amount Paid", "{units},{price}", ["unit_price=Amount Paid"]),
        ("A,B,C", "{price},{total},{units}", ["quantity=C", "unit_price=A"]),
    ],
)
def test_hints_fit_the_arithmetic(titles, line, flags):
    lines = ((n, 1 + n % 3, (4.5, 7.25)[n % 2]) for n in range(100, 130))
    rows = [
        f"P{n % 2},2024-03-01,{line}".format(n=n, units=u, price=p, total=u * p).split(",")
        for n, u, p in lines
    ]
    with pytest.raises(InputError) as refusal:
        match_columns(
            "transactions",
            ["sku", "date", *titles.split(",")],
            load_settings().transactions,
            "f",
            lambda: rows,
        )
    offered = shlex.split(str(refusal.value).splitlines()[-1])[1::2]
    assert offered == [f"transactions.columns.{flag}" for flag in flags or ["unit_price=COLUMN"]]
