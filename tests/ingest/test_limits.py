"""A limit arrives as it was meant, or its row is rejected."""

import json
import unicodedata

import openpyxl
import pandas as pd
import pytest

import edf_spark

LENIENT = "products.max_rejected_share=1"
DECOMPOSED = unicodedata.normalize("NFD", "café")


def workbook(path, *rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


def test_formula_without_a_result_or_with_an_error_is_not_an_empty_cell(typed, tmp_path):
    rows = [["a", "=2*5", "x"], ["b", "#N/A", "x"], ["c", 5, "#REF!"], ["d", None, "x"], ["e", "n/a", "#1"]]
    path = workbook(tmp_path / "p.xlsx", ["sku", "min_price", "category"], *rows)
    assert {row.product_id: (row.reason or "")[:26] for row in typed(path, LENIENT, name="products")} == {
        "a": "min_price: is a formula wi",
        "b": "min_price: is a spreadshee",
        "c": "category: is a spreadsheet",
        "d": "",
        "e": "",
    }
    assert typed(b"sku,min_price\na,#N/A\n", LENIENT, name="products")[0].reason


@pytest.mark.parametrize("form", ["xlsx", "pandas", "JSON"])
@pytest.mark.parametrize("settings", [(), ('products.decimal=","',)], ids=["detected", "set"])
def test_number_stays_itself_beside_decimal_commas(typed, tmp_path, form, settings):
    frame = pd.DataFrame({"sku": ["a"], "min_price": [1.125], "cost": ["0,75"]})
    source = {
        "xlsx": workbook(tmp_path / "p.xlsx", list(frame), *frame.to_numpy().tolist()),
        "pandas": frame,
        "JSON": json.dumps(frame.iloc[0].to_dict()).encode(),
    }[form]
    (row,) = typed(source, *settings, name="products")
    assert (row.min_price, row.unit_cost) == (1.125, 0.75)


def test_text_in_two_unicode_forms_is_the_same(typed):
    (row,) = typed(f"sku,category\n{DECOMPOSED},{DECOMPOSED}\ncafé,café\n".encode(), name="products")
    assert (row.product_id, row.category, row.reason) == ("café", "café", None)
    settings = edf_spark.load_settings(overrides=[f'pricing.categories."{DECOMPOSED}".locked=true'])
    assert list(settings.pricing.categories) == ["café"]


def test_promotion_column_takes_flags_shares_and_campaign_names(typed):
    marks = {"1": True, "0": False, "": False, "0.0": False, "0.4": True, "no": False, "SUMMER10": True}
    text = "sku,date,qty,price,promo\n" + "".join(f"a,2024-03-13,1,5,{mark}\n" for mark in marks)
    assert [row.promotion for row in typed(text.encode())] == list(marks.values())


@pytest.mark.long
def test_rule_that_matches_nothing_is_named(warehouse):
    names = ("categories.coffee", "categories.Coffee", "products.123", "products.P00004", "products.gone")
    said = str(edf_spark.plan(warehouse, overrides=[f"pricing.{name}.locked=true" for name in names]))
    assert (
        "pricing.categories is not applied for 'coffee' (did you mean 'Coffee'?): no product matches" in said
    )
    assert "pricing.products is not applied for '123' (did you mean '00123'?), 'gone': no" in said


def test_refused_run_leaves_nothing_cached(spark, tmp_path):
    (tmp_path / "sales.csv").write_text("sku,date,qty,price\na,2024-01-13,1,5\n")
    (tmp_path / "stock.csv").write_text('sku,stock\na,"1,234"\n')
    spark.catalog.clearCache()
    with pytest.raises(edf_spark.InputError, match=r"inventory\.decimal"):
        edf_spark.run(tmp_path / "w", transactions=tmp_path / "sales.csv", inventory=tmp_path / "stock.csv")
    assert spark._jsparkSession.sharedState().cacheManager().isEmpty()
