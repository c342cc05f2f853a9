"""Exports and hand-made files through `edf run`. The headers are the platforms' own; the rows are made up."""

import shlex

import pytest

SQUARE = (
    "Date,Item,Qty,Price Point Name,SKU,Modifiers Applied,Gross Sales,Discounts,Net Sales,Tax,Customer Name\n"
)
SHIPMENTS = (
    "Amazon Order Id,Shipment ID,Purchase Date,Buyer Name,Merchant SKU,Shipped Quantity,Currency,Item Price,"
    "Item Promo Discount\n"
)
EXPORTS = {
    "shopify": """Name,Financial Status,Discount Amount,Created at,Lineitem quantity,\
Lineitem name,Lineitem price,Lineitem sku
#1,paid,12.00,2025-05-20 10:00:00 -0400,1,Lamp,45.00,LAMP
#1,,,,1,Bulb - Warm,15.00,
#1,,,,1,Tip,6.00,
#2,voided,0.00,2025-05-21 10:00:00 -0400,4,Lamp,45.00,LAMP
""",
    "square_us": SQUARE
    + """2025-05-20,Bagel,2,Plain,,,$6.00,-$1.00,$5.00,$0.40,Ada Byron
2025-05-20,Bagel,1,Seeded,,,$3.50,$0.00,$3.50,$0.28,
2025-05-20,Custom Amount,1,,,,$9.00,$0.00,$9.00,$0.00,
""",
    "square_uk": SQUARE
    + """2025-05-20,Mocha,1,Regular,MOCHA,,£2.50,£0.00,£2.50,£0.50,
2025-05-20,Mocha,2,Regular,MOCHA,Soya,£6.00,£0.00,£6.00,£1.20,
2025-05-21,Mocha,1,Regular,MOCHA,Soya,£3.00,£0.00,£3.00,£0.60,
""",
    "square_gross": """Date,Item,Qty,SKU,Product Sales,Discounts,Net Sales,Tax,Gross Sales
2025-05-20,Honey,2,HONEY,$40.00,-$10.00,$30.00,$3.00,$33.00
""",
    "etsy": """Sale Date,Item Name,Quantity,Price,Discount Amount,Transaction ID,Listing ID,Order ID,Variations,SKU
05/06/25,Ring,1,30.00,8.00,1,77,900,"Size:M,Personalization:Ada Byron",
05/06/25,Pouch,2,5.00,0.00,2,78,900,,POUCH
""",
    "amazon": SHIPMENTS + "A1,s1,2025-05-20T09:00:00+00:00,Ada Byron,CABLE,2,USD,24.00,-4.00\n",
    "woo": """order_id,order_date,status,order_currency,item_sku,item_quantity,item_total,item_total_tax
1,2025-05-20 10:00:00,completed,EUR,VASE,2,50.00,9.50
2,2025-05-20 11:00:00,pending,EUR,VASE,1,25.00,4.75
""",
    "zones": """date,sku,quantity,price
"May 19, 2025 11:30:00 PM PDT",CLOCK,1,8
2025-05-21 03:00:00 Europe/Berlin,CLOCK,1,8
""",
}


def test_exports_give_what_shoppers_paid_and_a_second_shipment_adds(run, read, tmp_path):
    (folder := tmp_path / "exports").mkdir()
    for name, text in EXPORTS.items():
        (folder / f"{name}.csv").write_text(text)
    settings = ("transactions.currency=USD", "calendar.timezone=America/New_York")
    status, said, warehouse = run(folder, *settings)
    assert status == 0, said
    assert (
        "read as Shopify writes them" in said and "4 lines with no product id" in said and "Ada" not in said
    )

    (folder / "amazon_later.csv").write_text(EXPORTS["amazon"].replace("s1", "s2"))
    assert run(folder, *settings)[0] == 0
    lines = read(warehouse, "transactions").query("quantity != 0").round({"unit_price": 4})
    assert sorted(lines[["product_id", "quantity", "unit_price"]].itertuples(index=False, name=None)) == [
        ("77 / Size:M", 1, 24),
        ("Bagel / Plain", 2, 2.5),
        ("Bagel / Seeded", 1, 3.5),
        ("Bulb - Warm", 1, 12),
        ("CABLE", 2, 10),
        ("CABLE", 2, 10),
        ("CLOCK", 1, 8),
        ("CLOCK", 1, 8),
        ("HONEY", 2, 16.5),
        ("LAMP", 1, 36),
        ("MOCHA", 1, 3),
        ("MOCHA", 1, 3),
        ("MOCHA", 2, 3),
        ("POUCH", 2, 4),
        ("VASE", 2, 29.75),
    ]
    days = lines.groupby("product_id")["date"].agg(lambda days: {f"{day:%m-%d}" for day in days})
    assert (days["CLOCK"], days["POUCH"]) == ({"05-20"}, {"05-06"})


def test_shopifys_product_export_gives_costs_and_categories(edf, read, tmp_path):
    (tmp_path / "sales.csv").write_text("sku,date,qty,price\nMUG-S,2025-05-20,1,9\nMUG-L,2025-05-20,1,12\n")
    (tmp_path / "products.csv").write_text(
        "Handle,Title,Product Category,Type,Variant SKU,Variant Price,Cost per item\n"
        "mug,Mug,Kitchen,Mugs,MUG-S,9,4\nmug,,,,MUG-L,12,5.5\nmug,,,,,,\n"
    )
    files = ("--transactions", tmp_path / "sales.csv", "--products", tmp_path / "products.csv")
    status, said = edf(
        "run", "--warehouse", tmp_path / "w", *files, "--set", "products.columns.category=Type"
    )
    assert (status, "products: 2 rows, read as Shopify writes them" in said) == (0, True), said
    described = read(tmp_path / "w", "products")[["product_id", "category", "unit_cost"]]
    assert described.to_numpy().tolist() == [["MUG-L", "Mugs", 5.5], ["MUG-S", "Mugs", 4]]


@pytest.mark.parametrize(
    ("time", "zone", "is_warned"),
    [
        ("21:30 -0400", "UTC", True),
        ("09:30 -0400", "UTC", False),
        pytest.param("21:30 -0400", "Europe/London", False, marks=pytest.mark.long),
    ],
)
def test_sale_that_the_default_time_zone_moves_to_another_day_is_told(edf, tmp_path, time, zone, is_warned):
    (file := tmp_path / "sales.csv").write_text(f"sku,date,qty,price\nMUG,2025-05-20 {time},1,9\n")
    _, said = edf("check", "--transactions", file, "--set", f"calendar.timezone={zone}")
    assert "transactions: 1 row" in said
    assert (f"the sale at '2025-05-20 {time}' is counted on another day" in said) == is_warned


@pytest.mark.parametrize(("quantity", "is_warned"), [("1", True), ("many", False)])
def test_unusable_cost_is_told_where_its_sale_is_kept(edf, tmp_path, quantity, is_warned):
    good = "".join(f"MUG,2025-05-{day:02},1,9,4\n" for day in range(1, 29)) * 10
    (file := tmp_path / "sales.csv").write_text(
        f"sku,date,qty,price,unit_cost\n{good}MUG,2025-05-29,{quantity},9,-4\n"
    )
    _, said = edf("check", "--transactions", file)
    assert f"transactions: {280 + is_warned} rows" in said
    assert ("column 'unit_cost': some values are left out" in said) == is_warned


@pytest.mark.parametrize(
    ("setting", "is_warned"),
    [
        ("calendar.country=US", True),
        ("calendar.country=GB", False),
        pytest.param("transactions.prices_include_tax=false", False, marks=pytest.mark.long),
    ],
)
def test_tax_rate_that_the_country_rules_out_is_told(edf, tmp_path, setting, is_warned):
    (file := tmp_path / "sales.csv").write_text("sku,date,qty,price,VAT rate\nMUG,2025-05-20,1,9,0.2\n")
    _, said = edf("check", "--transactions", file, "--set", setting)
    assert "transactions: 1 row" in said
    assert ("leaves out 'VAT rate', because prices include no tax" in said) == is_warned


def test_flags_of_two_refusals_make_a_till_log_run(run, read, tmp_path):
    (file := tmp_path / "till.csv").write_text(
        "time,item,price,discount\n2025-05-20 09:00,Tea,40,0.25\n2025-05-20 09:05,Tea,40,0\n"
    )
    rows_are_units = shlex.split(run(file)[1].splitlines()[-1])[1]
    status, said, _ = run(file, rows_are_units)
    assert (status, "transactions.discount_is to fraction" in said) == (2, True)
    warehouse = run(file, rows_are_units, "transactions.discount_is=fraction")[2]
    assert read(warehouse, "daily_sales")[["units", "revenue"]].to_numpy().tolist() == [[2, 70]]


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (
            "day,item,county,gallons,takings total\n2025-05-20,Gin,Polk,3.5,70\n",
            ["quantity=gallons", "revenue=takings total"],
        ),
        (
            "DATE,SKU,PIECES,RATE,NET AMT\n2025-05-20,K1,3,7.00,21.00\n",
            ["quantity=PIECES", "unit_price=RATE"],
        ),
        ("date,ship-postal-code,model name,qty,price\n2025-05-20,10115,K1,3,7\n", ["product_id=model name"]),
        ("sku,delivery day,booked dt,qty,price\nK1,Monday,2025-05-20,3,7\n", ["timestamp=booked dt"]),
    ],
)
def test_hints_fit_the_values(run, tmp_path, text, flags):
    (tmp_path / "sales.csv").write_text(text)
    status, said, _ = run(tmp_path / "sales.csv")
    assert (status, shlex.split(said.splitlines()[-1])[1::2]) == (
        2,
        [f"transactions.columns.{flag}" for flag in flags],
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "sku,date,qty,price,buyer\n,2025-05-20,9,7,Ada Byron\nK1,2025-05-20,1,7,Bo\n",
            "map transactions.columns.item_name",
        ),
        ("sku,date,qty,price,buyer\nK1,2025-05-20,x,7,Ada Byron\n", "qty = 'x'"),
        ("sku,date,buyer,qty,price\nK1,2025-05-20,Byron, Ada,1,7\n", "more than the header's 5 fields"),
        ("K1,2025-05-20,Ada Byron,1,7\nK2,2025-05-20,Bo,1,7\n", "has no header"),
        ('sku,date,qty,price\nK1,"20 May 2025, 9:00 pm IST",1,7\n', "IST names several time zones"),
        ("sku,date,qty,price,currency\nK1,2025-05-20,1,7,EUR\nK1,2025-05-20,1,30,PLN\n", "2 currencies"),
        (
            "Order Number,Order Date,Currency,Order Total Tax Amount,SKU,Quantity,Item Cost\n"
            "1,2025-05-20,GBP,2,K1,1,10\n",
            "export each line's tax",
        ),
    ],
)
def test_run_on_a_part_of_the_sales_or_on_wrong_prices_is_refused_and_names_no_shopper(
    run, tmp_path, text, cause
):
    (tmp_path / "sales.csv").write_text(text)
    status, said, _ = run(tmp_path / "sales.csv")
    assert (status, cause.lower() in said.lower(), "Ada" in said) == (2, True, False), said
