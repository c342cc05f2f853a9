"""Settings of the price plan. `RuleSettings` can be set again for a category or a product."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, get_args

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from edf_spark.settings.declare import Day, Fraction, Index, Rate, Share, rule, setting

Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
WEEKDAYS = get_args(Weekday)


@dataclass(frozen=True)
class RuleSettings:
    objective: Literal["profit", "revenue"] = setting(
        "profit",
        "What to maximise. For `profit`, a product with no cost needs `assumed_margin` to move freely.",
    )
    assumed_margin: Rate | None = setting(
        None, "For a product with no cost: its margin at the regular price that it had when first planned."
    )
    min_sell_through: Share = setting(
        0.0, "Share of stock, deliveries included, to sell by `sell_by`, or else within the horizon."
    )
    sell_by: Day | None = setting(None, "The last day for `min_sell_through`. The horizon ends there.")
    restocked: Literal["auto", True, False] = setting(
        "auto",
        "`true`: shelves are refilled, so stock does not limit the plan. `auto` reads that from counts and sales.",
    )
    leftover_value: NonNegativeFloat | None = setting(
        None,
        "Worth of a unit left at the end, as a fraction of its cost (`profit`) or of today's price "
        "(`revenue`). Unset, it keeps its cost and earns no revenue. It needs a stock count.",
        percent_from=3,
    )
    tax_rate: Rate = rule(
        0.0,
        "VAT or sales tax that prices include, as a fraction of the net price. At 0, any that the sales show.",
    )
    fee_rate: Rate = rule(0.0, "Commission, as a fraction of the price paid. At 0, any that the sales show.")
    unit_fee: NonNegativeFloat = rule(0.0, "Handling or fulfilment for each unit sold.")
    return_rate: Rate | None = setting(
        None, "Share of units that are refunded. Unset, that of the last year's sales."
    )
    return_cost: NonNegativeFloat = rule(0.0, "What handling one returned unit costs.")
    min_price: PositiveFloat | None = rule(None, "Price floor.")
    max_price: PositiveFloat | None = rule(None, "Price ceiling.")
    min_margin: Annotated[float, Field(lt=1)] | None = rule(
        None, "Least profit, as a fraction of the price less tax and refunds."
    )
    max_step: NonNegativeFloat | None = rule(
        0.1,
        "Largest change between periods, and from today, as a fraction of the previous price.",
        percent_from=1,
    )
    max_total_change: Rate | None = rule(
        0.2,
        "Most that plans move a price within 26 weeks, apart from costs and inflation. A clearance, a limit and an "
        "override may pass it.",
    )
    price_endings: tuple[Fraction, ...] = rule((), "Allowed endings of a new price, such as `[0.49, 0.99]`.")
    own_endings: bool = rule(
        False, "Without `price_endings`, give new prices the endings that the shop already uses."
    )
    markdown_only: bool = rule(False, "Never raise the price.")
    max_changes: NonNegativeInt | None = rule(
        None, "Most price changes in any stretch of `periods` periods, past ones included."
    )
    max_competitor_gap: Annotated[float, Field(gt=-1)] | None = rule(
        None, "Most that the price may exceed the cheapest competitor's, as a fraction of it.", percent_from=1
    )
    locked_price: PositiveFloat | None = rule(None, "A price to keep in every period.")
    locked: bool = rule(False, "Keep the price on the shelf, even a deal's.")
    fallback: Literal["keep", "margin", "competitor"] = setting(
        "keep",
        "For a product with no usable model: `keep` its price, its usual `margin` when its cost changes, or its usual "
        "ratio to the cheapest `competitor`.",
    )
    min_gain: NonNegativeFloat = setting(
        0.005,
        "Keep today's price unless a plan earns this fraction more. Each further change of price must add a fifth "
        "as much, and a plan must add half as much to replace the published one.",
        percent_from=1,
    )
    min_chance_of_gain: Fraction = rule(
        0.0, "Caution: keep today's price unless a plan beats it with this chance."
    )
    category_min_revenue: PositiveFloat | None = rule(
        None,
        "Least revenue of a whole category, as a fraction of its revenue at the starting prices.",
        percent_from=2,
    )
    category_min_units: PositiveFloat | None = rule(None, "The same for its units.", percent_from=2)
    category_min_margin: Annotated[float, Field(lt=1)] | None = rule(
        None, "Least profit of a whole category, as a fraction of its revenue less tax and refunds."
    )
    category_max_mean_change: NonNegativeFloat | None = rule(
        None,
        "Most that a category's prices may rise or fall on average, weighted by revenue, as a fraction.",
        percent_from=1,
    )
    funding_share: Share | None = setting(
        None, "For a category or a product, its own `promotions.funding_share`.", percent_from=2
    )
    untested_range: Fraction = setting(
        0.0,
        "How far prices may go beyond those ever charged, as a fraction of them. Borrowing can allow more, even at 0.",
    )


@dataclass(frozen=True)
class PricingSettings(RuleSettings):
    periods: Annotated[int, Field(ge=1, le=104)] = setting(8, "Periods in the plan.")
    period_days: Annotated[int, Field(ge=1, le=366)] = setting(7, "Days in a period.")
    change_weekday: Weekday | None = setting(
        None,
        "The day on which periods start, such as `monday`. Unset, the day after the first run's history.",
    )
    zone_by: Literal["none", "store", "zone"] = setting(
        "none", "`none`: one price for the chain. `store`: one per store. `zone`: one per zone of `--stores`."
    )
    price_levels: Annotated[int, Field(ge=2, le=200)] = setting(20, "Evenly spaced prices on the ladder.")
    price_decimals: Annotated[int, Field(ge=0, le=6)] | None = setting(
        None,
        "Decimals of the currency's smallest unit, such as 0 for yen; read from the prices charged if unset.",
    )
    today_on_ladder: bool = setting(True, "Add today's price to the ladder, so that it can be kept.")
    solver: Literal["auto", "milp"] = setting(
        "auto", "`auto` calls the MILP solver for a path only where demand is certain and stock binds."
    )
    time_limit_seconds: PositiveFloat = setting(10.0, "Longest that one solve may take.")
    categories: Mapping[str, Mapping[str, Any]] = setting({}, "Rules by category, over those of the catalog.")
    products: Mapping[str, Mapping[str, Any]] = setting(
        {}, "Rules by product id, over those of its category."
    )
    change_budget: NonNegativeInt | None = rule(
        None, "Most products whose price changes in one period, in each zone."
    )
    shop_max_mean_rise: Rate | None = rule(
        0.03,
        "Most that plans raise a zone's prices within 26 weeks, on average by revenue, apart from costs and inflation.",
    )
    shop_min_units: PositiveFloat | None = rule(
        None,
        "Least units of a zone, as a fraction of those at the starting prices, which it had when the goal was set.",
        percent_from=2,
    )
    shop_min_revenue: PositiveFloat | None = rule(None, "The same for its revenue.", percent_from=2)
    shop_max_price_index: Index | None = rule(
        None,
        "Most that a zone's prices may be over the cheapest competitors', on average by revenue: 1.02 is 2% above.",
        percent_from=2,
    )
    key_max_price_index: Index | None = rule(None, "The same for its key items.", percent_from=2)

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
