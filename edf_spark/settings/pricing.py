"""Settings of the price plan. `RuleSettings` can be set again for a category or a product."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Literal, get_args

from edf_spark.settings.declare import rate, rule, setting

Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
WEEKDAYS = get_args(Weekday)
CATEGORY_TARGETS = ("category_min_revenue", "category_min_margin", "category_max_mean_change")


@dataclass(frozen=True)
class RuleSettings:
    objective: Literal["profit", "revenue"] = setting(
        "profit",
        "What to maximise. For `profit`, a product with no cost needs `assumed_margin` to move freely.",
    )
    assumed_margin: float | None = rate(
        None, "For a product with no cost: its margin at the regular price that it had when first planned."
    )
    min_sell_through: float = setting(
        0.0,
        "Share of stock, deliveries included, to sell by `sell_by`, or else within the horizon.",
        at_least=0,
        at_most=1,
    )
    sell_by: date | None = setting(None, "The last day for `min_sell_through`. The horizon ends there.")
    restocked: Literal["auto", True, False] = setting(
        "auto",
        "`true`: shelves are refilled, so stock does not limit the plan. `auto` reads that from counts and sales.",
    )
    leftover_value: float | None = setting(
        None,
        "Worth of a unit left at the end, as a fraction of its cost (`profit`) or of today's price "
        "(`revenue`). Unset, it keeps its cost and earns no revenue. It needs a stock count.",
        at_least=0,
        percent_from=3,
    )
    tax_rate: float = rate(
        0.0,
        "VAT or sales tax that prices include, as a fraction of the net price. At 0, any that the sales show.",
        is_rule=True,
    )
    fee_rate: float = rate(
        0.0, "Commission, as a fraction of the price paid. At 0, any that the sales show.", is_rule=True
    )
    unit_fee: float = rule(0.0, "Handling or fulfilment for each unit sold.", at_least=0)
    return_rate: float | None = rate(
        None, "Share of units that are refunded. Unset, that of the last year's sales."
    )
    return_cost: float = rule(0.0, "What handling one returned unit costs.", at_least=0)
    min_price: float | None = rule(None, "Price floor.", above=0)
    max_price: float | None = rule(None, "Price ceiling.", above=0)
    min_margin: float | None = rule(
        None, "Least profit, as a fraction of the price less tax and refunds.", below=1
    )
    max_step: float | None = rule(
        0.1,
        "Largest change between periods, and from today, as a fraction of the previous price.",
        at_least=0,
        percent_from=1,
    )
    max_total_change: float | None = rate(
        0.2,
        "Most that plans move a price within 26 weeks, apart from costs and inflation. A clearance, a limit and an "
        "override may pass it.",
        is_rule=True,
    )
    price_endings: tuple[float, ...] = rule(
        (), "Allowed endings of a new price, such as `[0.49, 0.99]`.", at_least=0, below=1
    )
    own_endings: bool = rule(
        False, "Without `price_endings`, give new prices the endings that the shop already uses."
    )
    markdown_only: bool = rule(False, "Never raise the price.")
    max_changes: int | None = rule(
        None, "Most price changes in any stretch of `periods` periods, past ones included.", at_least=0
    )
    max_competitor_gap: float | None = rule(
        None,
        "Most that the price may exceed the cheapest competitor's, as a fraction of it.",
        above=-1,
        percent_from=1,
    )
    locked_price: float | None = rule(None, "A price to keep in every period.", above=0)
    locked: bool = rule(False, "Keep the price on the shelf, even a deal's.")
    fallback: Literal["keep", "margin", "competitor"] = setting(
        "keep",
        "For a product with no usable model: `keep` its price, its usual `margin` when its cost changes, or its usual "
        "ratio to the cheapest `competitor`.",
    )
    min_gain: float = setting(
        0.005,
        "Keep today's price unless a plan earns this fraction more. Each further change of price must add a fifth "
        "as much, and a plan must add half as much to replace the published one.",
        at_least=0,
        percent_from=1,
    )
    min_chance_of_gain: float = rule(
        0.0, "Caution: keep today's price unless a plan beats it with this chance.", at_least=0, below=1
    )
    category_min_revenue: float | None = rule(
        None,
        "Least revenue of a whole category, as a fraction of its revenue at today's prices.",
        above=0,
        percent_from=2,
    )
    category_min_margin: float | None = rule(
        None, "Least profit of a whole category, as a fraction of its revenue less tax and refunds.", below=1
    )
    category_max_mean_change: float | None = rule(
        None,
        "Most that a category's prices may rise or fall on average, weighted by revenue, as a fraction.",
        at_least=0,
        percent_from=1,
    )
    untested_range: float = setting(
        0.0,
        "How far prices may go beyond those ever charged, as a fraction of them. Borrowing can allow more, even at 0.",
        at_least=0,
        below=1,
    )


@dataclass(frozen=True)
class PricingSettings(RuleSettings):
    periods: int = setting(8, "Periods in the plan.", at_least=1, at_most=104)
    period_days: int = setting(7, "Days in a period.", at_least=1, at_most=366)
    change_weekday: Weekday | None = setting(
        None,
        "The day on which periods start, such as `monday`. Unset, the day after the first run's history.",
    )
    zone_by: Literal["none", "store", "zone"] = setting(
        "none", "`none`: one price for the chain. `store`: one per store. `zone`: one per zone of `--stores`."
    )
    price_levels: int = setting(20, "Evenly spaced prices on the ladder.", at_least=2, at_most=200)
    price_decimals: int | None = setting(
        None,
        "Decimals of the currency's smallest unit, such as 0 for yen; read from the prices charged if unset.",
        at_least=0,
        at_most=6,
    )
    today_on_ladder: bool = setting(True, "Add today's price to the ladder, so that it can be kept.")
    solver: Literal["auto", "milp"] = setting(
        "auto", "`auto` calls the MILP solver for a path only where demand is certain and stock binds."
    )
    time_limit_seconds: float = setting(10.0, "Longest that one solve may take.", above=0)
    categories: Mapping[str, Mapping[str, Any]] = setting({}, "Rules by category, over those of the catalog.")
    products: Mapping[str, Mapping[str, Any]] = setting(
        {}, "Rules by product id, over those of its category."
    )
    change_budget: int | None = rule(
        None, "Most products whose price changes in one period, in each zone.", at_least=0
    )
    shop_max_mean_rise: float | None = rate(
        0.03,
        "Most that plans raise a zone's prices within 26 weeks, on average by revenue, apart from costs and inflation.",
        is_rule=True,
    )

    def with_target(self, target: float) -> "PricingSettings":
        """The same rules with one sell-through target, whatever a category or product had."""

        def retargeted(scoped: Mapping[str, Mapping[str, Any]]) -> dict[str, Mapping[str, Any]]:
            return {name: {**rules, "min_sell_through": target} for name, rules in scoped.items()}

        return replace(
            self,
            min_sell_through=target,
            categories=retargeted(self.categories),
            products=retargeted(self.products),
        )
