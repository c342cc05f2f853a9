import numpy as np
import pytest

from edf_spark.demand.cleaning.deals import find_deals
from edf_spark.demand.eligibility import review_model


def path(*spells, promoted=()):
    price = np.repeat(*np.array(spells).T.astype(float)[:1], [days for _, days in spells])
    return find_deals(price, np.isin(np.arange(len(price)), promoted))


def test_short_cut_is_a_deal_and_a_lasting_one_is_not():
    found = path((10, 100), (7, 7), (10, 100), (9, 100))
    assert np.flatnonzero(found.on_deal).tolist() == list(range(100, 107))
    assert found.regular.tolist() == [10] * 207 + [9] * 100


def test_promotion_is_never_the_regular_price():
    assert set(path((10, 100), (7, 60), promoted=range(100, 160)).regular) == {10}


@pytest.mark.parametrize(
    ("spells", "regular"),
    [
        ([(10, 100), (9, 7), (10, 100), (9, 3)], 10),  # as its last deal was
        ([(10, 100), (9, 7), (10, 100), (9, 12)], 9),  # longer than any deal so far
        ([(11, 100), (10, 100), (9, 3)], 9),  # as its last lasting cut was
        ([(10, 200), (7, 14)], 10),  # a second week is as usual as a first
        ([(10, 200), (7, 20)], 7),
        ([(10, 200), (7, 3)], 10),  # deep, and with no precedent
    ],
)
def test_fresh_cut_is_judged_by_its_precedents(spells, regular):
    assert path(*spells).regular[-1] == regular


def on_deals(item, lasting):
    """A week at 25% off in every nine, advertised, and one running today."""
    deal = (np.arange(500)[::-1] + 4) % 63 < 7
    item.price = np.repeat(lasting, 100) * np.where(deal, 0.75, 1)
    item.units = item.random.poisson(40 * (item.price / 10) ** -1.5 * np.where(deal, 1.8, 1))
    return deal


def test_advertised_deals_move_neither_the_elasticity_nor_todays_price_nor_the_range(product):
    on_deals(item := product(), [10.0, 11.5, 9.0, 11.0, 10.0])
    model = item.fit()
    assert model.estimate.elasticity == pytest.approx(-1.5, abs=0.3)
    assert (model.prices.current_price, model.prices.charged_price, model.prices.lowest_price) == (10, 7.5, 9)


@pytest.mark.parametrize("flagged", [False, True])
def test_product_whose_only_cuts_were_deals_is_not_priced(product, flagged):
    deal = on_deals(item := product(), [10.0] * 5)
    item.promotion = deal if flagged else None
    model = item.fit()
    assert [reason.code for reason in review_model(model, item.settings.eligibility)] == ["only_deals"]


@pytest.mark.parametrize("days_since", [3, 14, 21])
def test_the_way_back_from_a_dear_week_is_no_deal(days_since):
    assert path((10, 200), (13.5, 7), (10, days_since)).regular[-1] == 10


def test_flag_that_stays_on_keeps_its_lift_and_marks_no_cut(product):
    item = product()
    item.promotion = np.arange(500) >= 330
    item.units = item.random.poisson(item.mean * np.where(item.promotion, 1.5, 1))
    model = item.fit()
    assert (model.prices.current_price, model.deal_days) == (9, 0)
    assert model.estimate.elasticity_low < -2 < model.estimate.elasticity_high
    assert model.state[model.position("promotion")] == pytest.approx(np.log(1.5), abs=0.15)
