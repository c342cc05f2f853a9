"""Say why a plan is what it is, naming the constraint that binds."""

from functools import partial
from math import isfinite

import numpy as np

from edf_spark.pricing.currency import spelled
from edf_spark.pricing.ladder import RuledLadder
from edf_spark.pricing.optimiser.problem import TOLERANCE
from edf_spark.pricing.optimiser.search import Choice
from edf_spark.pricing.product import PriceContext
from edf_spark.pricing.result import Plan
from edf_spark.pricing.rules import RULES
from edf_spark.pricing.rules.goals import ShopGoal, ShopRise

NO_COST = "no_cost"

_OTHER_CAUSES = {"category_targets": "its category's targets", "stock": "the stock available"}
_MUCH_LOST = 0.01
_HELD_WORDS = {
    NO_COST: "it has no cost, and no other price gains at every margin",
    "guard": "the guard holds it",
    "min_gain": "no other plan gains enough to matter",
    "min_chance_of_gain": "the evidence for a better price is too weak",
}


def words_for(cause: str) -> str:
    return _OTHER_CAUSES.get(cause) or RULES[cause].words


def binding_constraint(
    choice: Choice,
    ruled: RuledLadder,
    path: np.ndarray,
    item: int,
    falls_short: bool,
    wants: float,
    may_rise: bool,
) -> str | None:
    """`item` is the product's place in `choice`, and `ruled` is its own ladder.

    `wants` is positive if a higher price would earn it more, for a ladder of one price.
    """
    ladder, score = choice.ladder, choice.score
    if "locked_price" in (ruled.low_rule, ruled.high_rule):
        return "locked_price"
    demand, sales, target = choice.outcome(item, choice.unlimited_path())
    if falls_short or sales.sum() < target * (1 - TOLERANCE):
        return "min_sell_through"
    if sales.sum() < demand.sum() * (1 - _MUCH_LOST):
        return "stock"
    open_prices, last = ruled.ladder.prices[ruled.ladder.allowed[-1]], ladder.prices[path[-1]]
    rising = np.gradient(score[-1])[path[-1]] if len(ladder.prices) > 1 else wants
    if rising > 0 and last == open_prices[-1]:
        return ruled.high_rule
    if rising < 0 and last == open_prices[0]:
        return ruled.low_rule
    if ladder.max_changes == 0:
        return "max_changes"
    favourite = np.where(ladder.allowed[-1], score, -np.inf).argmax(axis=1)
    toward, before = np.sign(favourite - path), np.append(ladder.today, path[:-1])
    has_choice = ladder.allowed.sum(axis=1) > 1
    if not toward[has_choice].any():
        return None
    if ladder.max_changes is not None and ladder.changes(path) == ladder.max_changes:
        return "max_changes"
    if not may_rise and (np.diff(favourite) > 0).any():
        return "markdown_only"
    further = path + toward
    out_of_reach = ~ladder.allowed[np.arange(len(path)), further] | (
        (before >= 0) & ~ladder.moves[before, further]
    )
    return "max_step" if (has_choice & (toward != 0) & out_of_reach).any() else None


def sentence(
    status: str,
    does: str,
    effect: str | None,
    objective: str,
    binding: str | None,
    gave_way: tuple[str, ...],
    shortfall: float,
    forced_by: str | None = None,
) -> str:
    """A move has an `effect`. `forced_by` is the rule that today's price does not meet, if that would earn more."""
    if status == "past_sell_by":
        why = "its sell_by has passed, so the last price stays"
    elif status == "time_limit" and shortfall:
        why = f"this misses the sell-through target by {shortfall:,.1f} units, and is the best plan found"
    elif "price_line" in gave_way:
        why = "its line's limits leave no common price, and this comes nearest"
    elif binding == "change_budget" and status == "held":
        why = "the budget of changes goes to more valuable ones"
    elif binding == "min_gain" and effect:
        why = "this price was published earlier, and no other gains enough to replace it"
    elif binding in _HELD_WORDS:
        why = _HELD_WORDS[binding]
    elif status == "target_unreachable":
        why = f"the sell-through target is out of reach, and this comes nearest, {shortfall:,.1f} units short"
    elif status == "stock_limited":
        why = "stock runs out, so this sells what there is at the best prices"
    elif "min_sell_through" in (binding, forced_by):
        why = f"this is the most {objective} that meets the sell-through target"
    elif forced_by and isinstance(RULES.get(forced_by), ShopGoal):
        aim = "make room for better rises within" if forced_by == ShopRise.name else "serve"
        why = f"it is cut for the shop's sake, to {aim} {words_for(forced_by)}"
    elif forced_by:
        why = f"{words_for(forced_by)} rules out today's price, and this gives up the least {objective}"
    else:
        why = f"this earns the most {objective}" + (
            f" within {words_for(binding)}" if binding else ", and no rule binds"
        )
    if status == "best_found":
        why += ", of the plans that were searched"
    if status == "time_limit":
        why += ", as far as the solver got in its time"
    if others := [words_for(rule) for rule in gave_way if rule not in ("min_sell_through", "price_line")]:
        why += f"; {' and '.join(others)} gave way to stronger rules"
    return f"{does}. {effect}. {why[0].upper()}{why[1:]}." if effect else f"{does}: {why}."


def out_of_stock(does: str) -> str:
    return f"{does}: it is out of stock, and no delivery is due in time."


def effect_of(plan: Plan, elasticity: float, margin: float) -> str:
    """On its own sales, with every plan in force. A figure that is not known is left out."""
    grounds = f"At an elasticity of {elasticity:.1f}" + f" and a margin of {margin:.0%}" * isfinite(margin)
    changes = {"units": (plan.expected_units, plan.baseline_units, "")}
    if plan.objective == "profit" and plan.baseline_profit > 0:
        changes["profit"] = (plan.expected_profit, plan.baseline_profit, "s")
    else:
        changes["revenue"] = (plan.expected_revenue, plan.baseline_revenue, "s")
    words = [
        f"{name} {'rise' if after >= before else 'fall'}{ending} {abs(after / before - 1):.1%}"
        if round(after / before - 1, 3)
        else f"{name} stay{ending} the same"
        for name, (after, before, ending) in changes.items()
        if before > 0
    ]
    return f"{grounds}, {' and '.join(words) or 'nothing is expected to sell'}"


def action(price_context: PriceContext, prices: np.ndarray) -> str:
    today, low, high = price_context.today, prices.min(), prices.max()
    shown = partial(spelled, decimals=price_context.decimals)
    if low == high == today:
        return f"Keep {shown(today)}"
    verb = "Raise" if low >= today else "Cut" if high <= today else "Move"
    if low == high:
        return f"{verb} {shown(today)} to {shown(low)}"
    steps = np.diff(prices, prepend=today)
    if (steps >= 0).all() or (steps <= 0).all():
        return f"{verb} {shown(today)} to {shown(prices[-1])} by period {int(np.argmax(prices == prices[-1])) + 1}"
    return f"{verb} {shown(today)} to between {shown(low)} and {shown(high)}"
