"""Each small file with a known answer, in a run of its own. CI has the same kinds, several to a run."""

import pytest

pytestmark = pytest.mark.long


@pytest.mark.parametrize(
    ("name", "settings", "paid"),
    [
        ("square_tax_inclusive", (), {"J1": [55, 88, 110, 110]}),
        ("square_vat_and_modifiers", (), {"L": [3.6] * 3}),
        (
            "square_blank_sku",
            (),
            {"Cocoa / Small": [3] * 8, "Cocoa / Large": [5] * 4, "Scone / Regular": [4] * 4},
        ),
        ("shopify_tip", (), {"KET": [40, 50]}),
        ("amazon_shipments", (), {"A": [9, 10]}),
        ("etsy_order_discount", (), {"OWL": [7.5, 7.5]}),
        ("named_time_zone", ("calendar.timezone=Asia/Kolkata",), {"A1": [9.5] * 3}),
        ("shopify_order_discount", (), {"SH-A": [18], "SH-C": [9]}),
        ("square_discounts", (), {"SQ": [7.5, 10]}),
        ("discount_is_a_rate", ("transactions.discount_is=fraction",), {"RATE": [80, 100]}),
        ("cancelled_status", (), {"ST": [10]}),
        ("no_quantity_column", ("transactions.one_row_per_unit=true",), {"Latte": [3.5, 3.5]}),
    ],
)
def test_what_was_paid(run, cases, read, name, settings, paid):
    status, said, warehouse = run(cases / f"{name}.csv", *settings)
    assert status == 0, said
    lines = read(warehouse, "transactions").query("quantity > 0").round({"unit_price": 4})
    assert lines.groupby("product_id")["unit_price"].agg(sorted)[list(paid)].to_dict() == paid


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("named_time_zone", ["IST names several time zones", "calendar.timezone"]),
        ("hint_county", ["quantity=litres", "revenue=sale_dollars"]),
        ("hint_pcs_rate", ["quantity=PCS", "unit_price=RATE"]),
        ("discount_is_a_rate", ["transactions.discount_is"]),
        ("no_quantity_column", ["one_row_per_unit=true"]),
        ("two_currencies", ["2 currencies (EUR, PLN)"]),
    ],
)
def test_refusal_names_the_fix(run, cases, name, words):
    status, said, _ = run(cases / f"{name}.csv")
    assert status == 2 and all(word in said for word in words), said


@pytest.mark.parametrize(
    ("name", "settings", "today", "elasticity"),
    [
        ("two_stores", ("pricing.zone_by=store",), [10, 13], (-2.2, -1.8)),
        ("stores_stale_today", (), [7], (-2.2, -1.8)),
        ("promo_flag_in_sales", (), [10], (-2.2, -1.8)),
        ("price_zero_when_unsold", (), [10], (-2.3, -1.7)),
        ("weekly", (), [10] * 3, (-2.2, -1.8)),
        ("mixed_till_prices", (), [3] * 6, (-2.05, -1.5)),
    ],
)
def test_todays_price_and_the_elasticity(run, cases, read, name, settings, today, elasticity):
    file = cases / f"{name}.csv"
    status, said, warehouse = run(
        file, *settings, **{"prices": file} if name == "price_zero_when_unsold" else {}
    )
    assert status == 0, said
    assert read(warehouse, "price_plans")["current_price"].tolist() == today
    assert elasticity[0] < read(warehouse, "models")["elasticity"].mean() < elasticity[1]


def test_no_category(run, cases):
    assert "12 priced" in run(cases / "no_category.csv", "pricing.assumed_margin=0.3")[1]


def test_no_category_and_no_cost_leaves_only_last_weeks_cut_to_the_shop(run, cases, read):
    _, said, warehouse = run(cases / "no_category.csv")
    assert "12 eligible, 11 priced" in said and "+0 profit for the shop, 80% interval +0 to +0" in said
    assert "lately cut" in read(warehouse, "price_plans").set_index("product_id").loc["P4", "explanation"]


def test_flag_that_stays_on(run, cases, read):
    warehouse = run(cases / "featured_flag_one_dear_week.csv")[2]
    assert read(warehouse, "eligibility")["regular_price"][0] == 100


def test_list_above_paid(run, cases, read):
    others = {name: cases / f"list_above_paid_{name}.csv" for name in ("prices", "products")}
    plans = read(run(cases / "list_above_paid.csv", **others)[2], "price_plans")
    assert plans["recent_profit"].sum() == pytest.approx(2181, abs=1)
    # Margins are thin, so "near" is measured against the revenue.
    assert abs(plans["baseline_profit"].sum() - 2181) < 0.03 * plans["baseline_revenue"].sum()
