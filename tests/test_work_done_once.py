"""The costly steps of a run are made once for each product."""

from collections import Counter

import pytest

from edf_spark import load_settings, run_in_pandas
from edf_spark.demand import assess
from edf_spark.planning import line, partitions

NO_CAP = load_settings(overrides=["pricing.shop_max_mean_rise=none"])  # one that binds asks for a second plan


def test_each_history_is_cleaned_once(shop, monkeypatch):
    cleaned, clean = [], assess.clean
    monkeypatch.setattr(assess, "clean", lambda *given: cleaned.append(given) or clean(*given))
    run_in_pandas(**shop)
    assert len(cleaned) == shop["transactions"]["product_id"].nunique()


def test_each_part_of_a_split_group_is_planned_once_and_valued_beside_the_others(shop, monkeypatch):
    shop = shop | {"products": shop["products"].assign(category="one")}
    whole = run_in_pandas(**shop, settings=NO_CAP)["price_plans"]
    planned, optimise = Counter(), line.optimise

    def counting(problems, context):
        planned.update((item.product.product_id, item.facts.is_split) for item in problems)
        return optimise(problems, context)

    monkeypatch.setattr(line, "optimise", counting)
    monkeypatch.setattr(partitions, "MOST_PRODUCTS", 4)
    parts = run_in_pandas(**shop, settings=NO_CAP)["price_plans"]
    assert set(planned.values()) == {1} and any(is_split for _, is_split in planned)
    assert parts["expected_profit"].sum() == pytest.approx(whole["expected_profit"].sum(), rel=0.01)
