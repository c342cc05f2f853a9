"""A product's plan. Each field is a column of `price_plans`, or the arrays behind a per-period table."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np

from edf_spark.pricing.cost_guess import CostBasis
from edf_spark.records.schema import column

Status = Literal[
    "optimal",
    "best_found",
    "stock_limited",
    "target_unreachable",
    "rule_gave_way",
    "held",
    "time_limit",
    "failed",
    "past_sell_by",
    "control",
    "testing",
    "by_rule",
]
Review = Literal["waiting", "accepted", "passed", "blocked", "rejected", "overridden"]
Basis = Literal["own", "similar", "rules"]


@dataclass(frozen=True)
class Hold:
    """Why the guard keeps a price: a code to count by, words to read, and the key that accepting it releases."""

    code: str
    text: str
    key: str


@dataclass(frozen=True)
class Plan:
    status: Status = column(
        "`optimal`: proven the best beside its group's plans, within every constraint. `best_found`: within every "
        "constraint, and the best that a search found. `stock_limited`: stock runs out. "
        "`target_unreachable`: as near to the target as the rules allow. `rule_gave_way`: the best "
        "plan after a conflict of rules. `held`: today's price is kept because "
        "the gain is too small or too doubtful, the budget of changes is spent, or the guard or a reviewer said so. "
        "`time_limit`: not proven best. `failed`: no plan. "
        "`past_sell_by`: its date has passed, and the last price stays. `control`: it keeps today's price for a test. "
        "`testing`: it is not eligible, and is only nudged. "
        "`by_rule`: it is not eligible, and a limit or `fallback` moves it."
    )
    explanation: str = column("Why, in a sentence.")
    binding: str | None = column("The constraint that binds, if one does.", None)
    gave_way: tuple[str, ...] = column("Rules that could not be met beside stronger ones.", ())
    notes: tuple[str, ...] = column("Rules that lacked the data to apply, and reasons for caution.", ())
    objective: str | None = column("What was maximised: `profit` or `revenue`.", None)
    current_price: float = column("Today's price.", np.nan)
    first_price: float = column("The price of period 1.", np.nan)
    starting_inventory: float = column("Units on hand at the start; null if unknown.", np.nan)
    delivered_units: float = column("Units due within the horizon.", np.nan)
    expected_units: float = column("Units sold under the plan.", np.nan)
    expected_revenue: float = column("Revenue under the plan.", np.nan)
    baseline_revenue: float = column("Revenue of keeping today's price, with the same stock.", np.nan)
    expected_profit: float = column(
        "Revenue less tax, fees, returns and the cost of units sold, plus `basket_gain`; null without a cost.",
        np.nan,
    )
    baseline_profit: float = column("The same for keeping today's price.", np.nan)
    gain: float = column(
        "Its own objective with its group's plans in force, less that with every price as today.", np.nan
    )
    gain_low: float = column("Lower end of its 80% interval.", np.nan)
    gain_high: float = column("Upper end of its 80% interval.", np.nan)
    chance_of_gain: float = column(
        "Chance that `group_gain` is positive; null if it keeps today's price.", np.nan
    )
    sell_through: float = column(
        "Units sold over stock and deliveries, since any `sell_by` was set; null without stock.", np.nan
    )
    target_sell_through: float = column("The `min_sell_through` in force; null without stock.", np.nan)
    shortfall_units: float = column("Units by which the plan misses the target.", np.nan)
    chance_of_target: float = column("Chance that actual sales meet the target; null without one.", np.nan)
    untested_prices: bool = column("Whether a planned price is outside those ever charged.", False)
    solver: str | None = column(
        "`shortcut` or `milp`, which are exact, or `search` where sales are uncertain.", None
    )
    gap: float = column("Relative distance to the best possible: 0 when proven, null when unknown.", np.nan)
    group_gain: float = column(
        "What its prices add to the objective of its whole group, unpriced items included.", np.nan
    )
    taken_from_group: float = column(
        "What its prices take from the rest of its group; negative if they send shoppers there.", np.nan
    )
    cost_to_group: float = column(
        "What the rest of its group loses for each further unit that a cut sells.", np.nan
    )
    sell_by: date | None = column("The last day of its target, if it has one.", None)
    on_track: bool | None = column(
        "Whether the target is expected to be met by then, or was; null without one.", None
    )
    restocked: bool | None = column(
        "Whether it is taken to be refilled, so that stock does not limit it.", None
    )
    change_now: bool | None = column(
        "Whether period 1's price differs from the regular one that the shop charges.", None
    )
    plan_changed: bool | None = column(
        "Whether any price differs from the published plan's; null without one.", None
    )
    nudge_cost: float = column(
        "What its nudges are expected to cost of its objective; not in `gain`.", np.nan
    )
    broken_limits: tuple[str, ...] = column(
        "Those of its lock, floor, ceiling and margin that one of its published prices breaks.", ()
    )
    recent_revenue: float = column(
        "Its revenue over the plan's days at the pace of the last eight weeks, to compare with the baseline.",
        np.nan,
    )
    recent_profit: float = column("The same in profit; null without a cost.", np.nan)
    basis: Basis | None = column(
        "What the price rests on: its `own` sales, those of `similar` products, or `rules` alone, which claim no gain.",
        None,
    )
    basket_gain: float = column(
        "What its change of sales adds to other products' profit, through their orders. It is part of `gain`.",
        np.nan,
    )
    unit_profit: float = column(
        "What a unit earns at period 1's price and cost; null without a cost.", np.nan
    )
    tax_rate: float = column("The `tax_rate` in force.", np.nan)
    fee_rate: float = column("The `fee_rate` in force.", np.nan)
    return_rate: float = column("The `return_rate` in force.", np.nan)
    review: Review | None = column(
        "`waiting` for a decision; `accepted`; `passed` as no exception; `blocked`: either of those, but a related "
        "price still waits; `rejected`; `overridden`. Null where there is nothing to review.",
        None,
    )
    proposal: str | None = column("Names the plan's changes of price, for decisions; null with none.", None)
    proposed_price: float = column("The first of them that waits, or else the first.", np.nan)
    proposed_from: date | None = column("The day from which it would hold.", None)
    waiting_gain: float = column("The part of `group_gain` that is not published yet.", np.nan)
    current_margin: float = column(
        "Profit over the price less tax and refunds, today; null without a cost.", np.nan
    )
    proposed_margin: float = column("The same at `proposed_price`, with the cost of its day.", np.nan)
    deal_price: float = column("What the shop charges in a running deal; null with none.", np.nan)
    cost_basis: CostBasis | None = column(
        "Its cost is `given`, or follows from the `assumed` margin or its `category`'s. Where it is `unknown`, "
        "`gain` is the least at any margin.",
        None,
    )
    held_for: tuple[str, ...] = column(
        "Why the guard holds it: the inputs that look wrong, its `forecast` or its `claim`.", ()
    )
    lacks_tax_rate: bool | None = column(
        "Whether its price is likely to include a tax whose rate is not known.", None
    )
    baseline_units: float = column("Units sold at today's price, with the same stock.", np.nan)
    final_price: float = column("The price of the last period.", np.nan)
    waits_until: date | None = column(
        "The latest day on which its wave goes out; null unless it waits for one.", None
    )
    missed_price: float = column(
        "Its last published change, if the shop has charged only other prices since.", np.nan
    )

    @property
    def is_forced(self) -> bool:
        """Whether a rule that ties it to other prices is behind it."""
        return self.binding in (
            "max_competitor_gap",
            "category_targets",
            "relations",
            "size_family",
            "price_line",
        )


@dataclass(frozen=True)
class Schedule:
    path_price: np.ndarray = column("Price by period.")
    path_demand: np.ndarray = column("Demand by period, whether or not stock can meet it.")
    path_sales: np.ndarray = column("Units sold by period.")
    path_stock: np.ndarray | None = column("Stock at the end of each period.")
    path_last_price: np.ndarray | None = column("What the published plan gave for each period.", None)


@dataclass(frozen=True)
class Curves:
    curve_price: np.ndarray = column("Prices of the demand curves.")
    curve_demand: np.ndarray = column("Demand by period, then price.")
    curve_low: np.ndarray = column("Lower end of its 80% interval.")
    curve_high: np.ndarray = column("Upper end of its 80% interval.")
