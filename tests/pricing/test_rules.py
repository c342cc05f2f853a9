"""Rules as objects: the contributors' example, and the order in which they give way."""

import re
import textwrap
from dataclasses import dataclass

import pytest

from edf_spark.pricing.rules import RULES
from edf_spark.settings.pricing import PricingSettings
from tests.doc_examples import ROOT, blocks
from tests.pricing.test_joint import item, plans


@dataclass(frozen=True)
class WithShare(PricingSettings):
    max_share_of_others: float | None = None
    category_min_profit: float | None = None


@pytest.fixture
def own_label(monkeypatch):
    names = {}
    exec(textwrap.dedent(blocks("docs/contributing.md", "python")[0]), names)
    monkeypatch.setitem(RULES, "max_share_of_others", names["BelowTheOthers"]())


def plan_beside_a_dear_one(share, **facts):
    settings = WithShare(periods=3, products={"own": {"max_share_of_others": share}})
    own = item("own", settings, weekly=(10,) * 3, own=-1.2, cross=0.0, **facts)
    brand = item("brand", settings, today=14.0, weekly=(10,) * 3, priced=False, cross=0.0)
    return plans(own, brand)[0]


def test_rule_bounds_one_price_by_another(own_label):
    free, bound = plan_beside_a_dear_one(None), plan_beside_a_dear_one(0.8)
    assert free.schedule.path_price[-1] == 12.0 and 11.0 <= bound.schedule.path_price.max() <= 11.2
    assert bound.plan.binding == "max_share_of_others"
    assert "within the gap to the rest of its category" in bound.plan.explanation


def test_rule_between_products_gives_way_to_a_floor(own_label):
    planned = plan_beside_a_dear_one(0.5, min_price=9.5)
    assert set(planned.schedule.path_price) == {9.5} and planned.plan.gave_way == ("max_share_of_others",)


def test_a_goal_across_products_is_one_class(monkeypatch):
    names = {}
    exec(textwrap.dedent(blocks("docs/contributing.md", "python")[1]), names)
    monkeypatch.setitem(RULES, "category_min_profit", names["CategoryProfit"]())

    def profit(least):
        settings = WithShare(periods=2, objective="revenue", category_min_profit=least)
        found = plans(*(item(str(own), settings, own=own, cross=0.0) for own in (-1.1, -1.3, -1.9)))
        return sum(one.plan.expected_profit for one in found) / 300

    assert profit(None) < 0.95 and 1 - 1e-6 <= profit(1.0) < 1.01


def test_docs_list_the_rules_in_the_order_that_they_give_way():
    page = (ROOT / "docs" / "set-prices.md").read_text(encoding="utf-8")
    table = page[page.index("| Gives way |") :].split("\n\n")[0].splitlines()[2:]
    spelled_out = {"the tested range": "tested_range", "a price test": "price_test"}
    cells = [row.split("|")[2].strip() for row in table if "a category's targets" not in row]
    listed = [spelled_out.get(cell) or re.findall(r"`(\w+)`", cell)[-1] for cell in cells]
    assert listed == [name for name in reversed(RULES) if not name.startswith("category_")]
