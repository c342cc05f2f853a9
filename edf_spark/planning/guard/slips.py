"""Check a product's inputs against their own past and its price, and put the last sound value in a slip's place."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from math import inf, isnan, log2, nan
from typing import NamedTuple

import numpy as np

from edf_spark.demand.eligibility import Activity
from edf_spark.pricing.guard import FAR
from edf_spark.pricing.product import Product
from edf_spark.pricing.result import Hold
from edf_spark.pricing.sizes import pack_size
from edf_spark.records.copying import replace
from edf_spark.settings.pricing import PricingSettings

_NOTABLE = 0.03  # of the price; a smaller change of an amount or a rate does no harm
_VERY_FAR = 8  # times; a rate or a stock may well be quartered, but a slip moves its decimal point
_FEW_UNITS = 20  # of stock, or sold in a week


class _Input(NamedTuple):
    """`low` and `high` bound a sound value, as multiples of the price where it `is_money`.

    Any other has jumped when it is `jump` times its last value, either way.
    """

    words: str
    low: float = 0.0
    high: float = inf
    is_money: bool = True
    jump: float = _VERY_FAR


# `plan_states.trusted_inputs` has them in this order, so new ones go last.
INPUTS = {
    "price": _Input("price"),
    "unit_cost": _Input("cost", 0.1, 2),
    "coming_cost": _Input("cost to come", 0.1, 2),
    "min_price": _Input("floor", high=2),
    "max_price": _Input("ceiling", low=0.5),
    "locked_price": _Input("locked price", 0.5, 2),
    "unit_fee": _Input("unit_fee", high=1),
    "return_cost": _Input("return_cost"),
    "competitor_price": _Input("cheapest competitor's price"),
    "tax_rate": _Input("tax_rate", high=0.5, is_money=False),
    "fee_rate": _Input("fee_rate", high=0.7, is_money=False),
    "return_rate": _Input("return_rate", is_money=False),
    "assumed_margin": _Input("assumed_margin", is_money=False),
    "size": _Input("size", is_money=False),
    "min_margin": _Input("min_margin", is_money=False),
    "max_competitor_gap": _Input("max_competitor_gap", is_money=False),
    # It is of many weeks, so it moves slowly unless the sales or the listed prices were misread.
    "paid_share": _Input("share of the price that shoppers pay", is_money=False, jump=1.5),
    "sales": _Input("sales", low=1 / _VERY_FAR, is_money=False, jump=inf),
}
_OF_SETTINGS = [name for name in INPUTS if hasattr(PricingSettings, name)]
ASKED_ABOUT = (*_OF_SETTINGS, "competitor_price")  # what a what-if can change


@dataclass(frozen=True)
class Checked:
    """`product` and `pricing` have no slip in them. `given` names the inputs that it has, or had."""

    product: Product
    pricing: PricingSettings
    holds: tuple[Hold, ...]
    trusted: np.ndarray
    given: tuple[str, ...]


def inputs_of(
    product: Product, own: PricingSettings, activity: Activity, competitor: float
) -> dict[str, float]:
    """NaN for those that it lacks. Of the costs to come, only one that would be a jump from today's counts."""
    cost, size = product.unit_cost, pack_size(product.size) if product.size_family else None
    jumps = (coming for _, coming in product.cost_changes if cost and not 1 / FAR < coming / cost < FAR)
    values = {
        **{name: getattr(own, name) for name in _OF_SETTINGS},
        "price": activity.regular_price,
        "paid_share": activity.paid_share,
        "sales": _share_of_usual_sales(activity, own),
        "max_competitor_gap": None if isnan(competitor) else own.max_competitor_gap,
        "unit_cost": cost,
        "coming_cost": next(jumps, None),
        "competitor_price": competitor,
        "assumed_margin": None if cost else own.assumed_margin,
        "size": size and size.amount,
    }
    return {name: nan if values[name] is None else values[name] for name in INPUTS}


def _share_of_usual_sales(activity: Activity, own: PricingSettings) -> float | None:
    """None where a fall has a plain cause: chance, a week off sale, or stock that is being cleared."""
    usual = min(activity.recent_units, activity.daily_units)
    is_telling = (
        7 * usual >= _FEW_UNITS and activity.week_units > 0 and not (own.sell_by or own.min_sell_through)
    )
    return activity.week_units / usual if is_telling else None


def trusted_inputs(stored: np.ndarray | None) -> dict[str, float]:
    values = [] if stored is None else stored.astype(float).tolist()
    return dict.fromkeys(INPUTS, nan) | dict(zip(INPUTS, values, strict=False))


def check_inputs(
    product: Product,
    pricing: PricingSettings,
    now: Mapping[str, float],
    trusted: Mapping[str, float],
    released: Collection[str],
    doubted: Collection[str],
) -> Checked:
    """`released` are the keys of holds that a person has accepted. An input is `doubted` for the whole shop."""
    holds = tuple(hold for hold in _slips(now, trusted, doubted) if hold.key not in released)
    sound = {**now, **{hold.code: trusted[hold.code] for hold in holds}}
    fixes = {hold.code: None if isnan(sound[hold.code]) else sound[hold.code] for hold in holds}
    if "unit_cost" in fixes or "coming_cost" in fixes:
        product = replace(product, unit_cost=fixes.get("unit_cost", product.unit_cost), cost_changes=())
    if "size" in fixes:
        product = replace(product, size=None, size_family=None)
    if rules := {
        name: fixes[name] or getattr(PricingSettings, name) for name in _OF_SETTINGS if name in fixes
    }:
        own = {**pricing.products.get(product.product_id, {}), **rules}
        pricing = replace(pricing, products={product.product_id: own})
    given = tuple(name for name in INPUTS if now[name] > 0 or trusted[name] > 0)
    for name in ("price", "unit_cost"):  # a night without one does not make the next one sound
        sound[name] = trusted[name] if isnan(sound[name]) else sound[name]
    return Checked(product, pricing, holds, np.array(list(sound.values())), given)


def stock_slip(count: float, last: float, sold: float, most: float) -> Hold | None:
    """`sold` is since the `last` count. `most` is that with its deliveries, or infinite if more does no harm."""
    if _VERY_FAR * count + _FEW_UNITS < last - sold or count > _VERY_FAR * most + _FEW_UNITS:
        text = (
            f"its stock went from {last:,.0f} to {count:,.0f}, which its sales and deliveries do not explain"
        )
        return _hold("on_hand", count, text)
    return None


def _slips(
    now: Mapping[str, float], trusted: Mapping[str, float], doubted: Collection[str]
) -> Iterator[Hold]:
    price = now["price"]
    for name, value in now.items():
        last, words, is_money = trusted[name], INPUTS[name].words, INPUTS[name].is_money
        if isnan(value) or value == last or not (value or last > 0):
            continue
        if name == "coming_cost":
            cause = f"is to go from {now['unit_cost']:.6g} to {value:.6g}"
            words = INPUTS["unit_cost"].words
        elif name == "sales" and is_unsound(name, value, price) and not is_unsound(name, last, price):
            cause = f"last week were only {value:.0%} of the usual"
        elif _is_jump(name, now, trusted):
            cause = f"went from {last:.6g} to {value:.6g}"
        elif is_unsound(name, value, price) and not is_unsound(name, last, price):
            cause = f"of {value:.6g} is " + (
                f"far from its price of {price:.6g}" if is_money else "very high"
            )
        elif name == "price":
            continue
        elif other := _swapped_with(name, now, trusted):
            cause = f"and its {INPUTS[other].words} have changed places"
        elif name in doubted:
            cause = "came with many others that look wrong"
        else:
            continue
        yield _hold(name, value, f"its {words} {cause}")


def _is_jump(name: str, now: Mapping[str, float], trusted: Mapping[str, float]) -> bool:
    """An amount may jump with the price, and the price with the cost, as for a new pack or currency."""
    value, last, is_money = now[name], trusted[name], INPUTS[name].is_money
    if not (
        last > 0 and abs(value - last) > _NOTABLE * (min(now["price"], trusted["price"]) if is_money else 1)
    ):
        return False
    if not is_money:
        return not 1 / INPUTS[name].jump < value / last < INPUTS[name].jump
    beside = "unit_cost" if name == "price" else "price"
    return not any(1 / FAR < value / last / ratio < FAR for ratio in (1.0, now[beside] / trusted[beside]))


def is_unsound(name: str, value: float, price: float) -> bool:
    _, low, high, is_money, _ = INPUTS[name]
    share = value / price if is_money else value
    return share < low or share > high


def _swapped_with(name: str, now: Mapping[str, float], trusted: Mapping[str, float]) -> str | None:
    swapped = (
        other
        for other in INPUTS
        if other != "price" and (now[name], trusted[name]) == (trusted[other], now[other])
    )
    return next(swapped, None)


def _hold(name: str, value: float, text: str) -> Hold:
    """Its key stays the same while the value only wavers, so that accepting it covers tomorrow's too."""
    return Hold(name, text, f"{name} {round(log2(value)) if value > 0 else 'none'}")
