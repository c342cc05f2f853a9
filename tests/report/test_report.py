import json
import re

import pandas as pd
import pytest

import edf_spark
from edf_spark.publishing.report.page import render
from edf_spark.warehouse.result_tables import REALISED_GAINS

SCRIPT_ID = "<script>alert(1)</script>"


@pytest.fixture(scope="module")
def report(finished, tmp_path_factory):
    return edf_spark.write_report(finished.warehouse, tmp_path_factory.mktemp("report") / "report.html")


def listed(page):
    return page.locator("#products tbody td:first-child").all_text_contents()


def test_catalog_can_be_searched_and_sorted(page, report, finished, read):
    page.goto(report.as_uri())
    assert "7 of 8" in page.inner_text("#catalog")
    assert "too few selling days" in page.inner_text("#catalog")
    assert {SCRIPT_ID, "=1+1", "00123"} <= set(listed(page))
    page.get_by_role("button", name="Elasticity").click()
    assert listed(page) == [
        *read(finished.warehouse, "models").sort_values("elasticity")["product_id"],
        "P00007",
    ]
    page.get_by_label("Search").fill("<SCRIPT>")
    assert listed(page) == [SCRIPT_ID]


def test_every_product_page_draws_and_names_stay_text(page, report):
    page.goto(report.as_uri())
    charts = {"P00007": 2, "o'x`${a}\\": 5}  # one has no model, and one is restocked
    for product_id in listed(page):
        page.locator("#products").get_by_role("link", name=product_id, exact=True).click()
        page.wait_for_selector("#product h1")
        assert product_id in page.inner_text("#product")
        assert page.locator("#product svg").count() == charts.get(product_id, 7)
        assert "NaN" not in page.inner_html("#product")
        assert page.locator("img").count() == 0
        page.go_back()


def test_large_catalog_draws_one_page_of_rows_and_says_what_it_left_out(page, report, tmp_path):
    page.goto(report.as_uri())
    data = json.loads(page.text_content("#data"))
    data["table"]["rows"] += [[f"X{index}", *data["table"]["rows"][0][1:]] for index in range(20_000)]
    data["totals"]["products"] += 20_000
    (tmp_path / "large.html").write_text(render(data), encoding="utf-8")
    page.goto((tmp_path / "large.html").as_uri())
    assert len(listed(page)) == 50
    assert "only the 8 products with the largest gains have a detail page" in page.inner_text("#products")
    page.get_by_label("Search").fill("X19999")
    assert listed(page) == ["X19999"]


def test_report_opens_on_what_a_test_earned(page, report, tmp_path):
    page.goto(report.as_uri())
    assert "untested estimate" in page.inner_text("#catalog")
    row = {column.name: -0.125 for column in REALISED_GAINS.columns} | {"category": SCRIPT_ID}
    data = json.loads(page.text_content("#data")) | {"realised": [row, row]}
    (tmp_path / "tested.html").write_text(render(data), encoding="utf-8")
    page.goto((tmp_path / "tested.html").as_uri())
    assert page.locator("#catalog h2").first.inner_text() == "Earned against claimed"
    assert all(
        words in page.text_content("#proof") for words in ("losing money", "-12.5% was claimed", SCRIPT_ID)
    )


def test_fifty_thousand_changes_are_filtered_and_decided_with_one_page_drawn(page, report, tmp_path):
    page.goto(report.as_uri())
    data = json.loads(page.text_content("#data"))
    data["table"]["rows"] = [[f"X{index}", *data["table"]["rows"][0][1:]] for index in range(50_000)]
    data["weeks"] = data["weeks"][:1] * 50_000
    (tmp_path / "large.html").write_text(render(data), encoding="utf-8")
    page.goto((tmp_path / "large.html").as_uri())
    page.get_by_role("button", name="Accept all 50,000").click()
    page.get_by_label("Find changes").fill("X4999")
    page.get_by_role("button", name="Reject all 11").click()
    assert page.locator("#changes tbody tr").count() == 10
    with page.expect_download() as saved:
        page.get_by_role("button", name="Download 50,000 decided").click()
    assert pd.read_csv(saved.value.path())["decision"].value_counts().to_dict() == {
        "accept": 49_989,
        "reject": 11,
    }


def test_a_gain_is_the_same_wherever_it_stands_and_its_parts_add_up(page, report, finished, read):
    def figures(text):
        return [
            int(figure.replace(",", ""))
            for figure in re.findall(r"(?<![\w%.,])[+-]?\d[\d,]*(?<!,)(?![\w.%])", text)
        ]

    page.goto(report.as_uri())
    assert not re.search(
        r"[a-z]+[._][a-z]+_[a-z]+|--[a-z]|review\.mode",
        page.inner_text("#catalog").partition("Price changes")[0],
    )
    gain, *lines = page.locator(".tile", has_text="whole shop").locator("> *").all_text_contents()[1:]
    expected, baseline = figures(
        page.locator(".tile", has_text="Expected profit").locator("p").last.inner_text()
    )
    parts = figures(lines[0]) if len(lines) > 1 else figures(gain)
    assert abs(parts[0] - (expected - baseline)) <= 2 * (len(parts) == 1) and sum(parts) == figures(gain)[0]
    plans = read(finished.warehouse, "price_plans").set_index("product_id")
    for row in page.locator("#changes tbody tr").all():
        in_the_table, link = row.locator("[data-title=Gain]").inner_text().split()[0], row.locator("a")
        assert (
            f"{plans['final_price'][link.inner_text()]:.2f}"
            in row.locator("[data-title='Ends at']").inner_text()
        )
        link.click()
        assert (
            page.locator("#product .tile", has_text="Gain in").locator(".figure").inner_text() == in_the_table
        )
        page.go_back()
        page.wait_for_selector("#changes")
