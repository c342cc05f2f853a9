"""Turn the rules into a ladder of prices and the paths through it. Prices here are counted in the currency's
smallest unit. New ones are whole; today's and a locked one are what they are.

Rules that conflict give way in the order of `GIVING_ORDER`, each only as far as it must.
"""

from dataclasses import dataclass, field, replace
from math import ceil, floor, inf, isnan

import numpy as np

from edf_spark.pricing.currency import FINEST
from edf_spark.pricing.endings import ANY_ENDING, Endings
from edf_spark.pricing.exact_search import best_path
from edf_spark.pricing.limits import limits_of
from edf_spark.pricing.problem import Ladder
from edf_spark.pricing.product import PriceContext
from edf_spark.pricing.timeline import AllowedChanges
from edf_spark.settings.pricing import PricingSettings

GIVING_ORDER = (
    "min_sell_through",
    "price_line",
    "max_competitor_gap",
    "price_endings",
    "max_changes",
    "max_step",
    "markdown_only",
    "tested_range",
    "min_margin",
    "max_price",
    "min_price",
    "locked_price",
)
_ROUNDING = 1e-6


@dataclass
class PriceRange:
    """The prices that the rules leave, the rule behind each end, and the rules that gave way."""

    low: float = 0
    high: float = inf
    low_rule: str = "tested_range"
    high_rule: str = "tested_range"
    gave_way: list[str] = field(default_factory=list)

    def narrow(self, rule: str, low: float = 0, high: float = inf) -> None:
        """A rule that cannot be met pulls the price as near to it as the stronger rules allow."""
        if low > self.high or high < self.low:
            self.gave_way.append(rule)
        if low > self.low:
            self.low, self.low_rule = min(low, self.high), rule if low <= self.high else self.high_rule
        if high < self.high:
            self.high, self.high_rule = max(high, self.low), rule if high >= self.low else self.low_rule


@dataclass(frozen=True)
class RuledLadder:
    ladder: Ladder
    low_rule: str
    high_rule: str
    gave_way: tuple[str, ...]


def _minor_units(price: float, price_context: PriceContext) -> float:
    return round(price * price_context.scale, FINEST)


def build_ladder(
    price_context: PriceContext,
    unit_cost: float | None,
    rules: PricingSettings,
    rungs: np.ndarray | None = None,
    allowed_changes: AllowedChanges | None = None,
) -> RuledLadder:
    """The result always has a path. `rungs` are further prices to have on it, where the rules allow them."""
    charged, wait = _minor_units(price_context.today, price_context), 0
    if allowed_changes:
        # `locked` keeps what the shop charges, and not a published price that it has yet to apply.
        rules = (
            replace(rules, locked_price=price_context.today)
            if rules.locked and not rules.locked_price
            else rules
        )
        price_context = replace(price_context, today=allowed_changes.published_price)
        rules, wait = replace(rules, max_changes=allowed_changes.max_changes), allowed_changes.wait
    span, today = (
        _price_range(price_context, unit_cost, rules),
        _minor_units(price_context.today, price_context),
    )
    if not span.low <= today <= span.high:  # a broken limit does not wait
        span.gave_way += ["max_changes"] * bool(wait > 1 and rules.max_changes)
        wait, charged = 0, today
    if wait:
        rules = replace(rules, today_on_ladder=True)
    cap, scale = _competitor_cap(price_context, rules), price_context.scale
    if rules.max_changes == 0 and not span.low <= today <= span.high:
        span.gave_way.append("max_changes")
        rules = replace(rules, max_changes=1)
    reach_low, reach_high = _reach(today, rules.max_step)
    must_jump = reach_high < span.low or reach_low > span.high
    if must_jump:
        span.gave_way.append("max_step")

    down, up = _steps(span, today, rules)
    wanted = _wanted_prices(down, up, cap, rules)
    if rungs is not None:
        wanted = np.append(wanted, (rungs * scale).round(FINEST))
    endings = endings_of(price_context, rules)
    ladder = _ladder(
        _levels(wanted, span, today, cap, rules, endings), today, must_jump, rules, scale, endings
    )
    if ladder is None:
        span.gave_way.append("price_endings")
        ladder = _ladder(
            _levels(wanted, span, today, cap, rules, ANY_ENDING), today, must_jump, rules, scale, ANY_ENDING
        )
    assert ladder is not None  # without endings, the allowed price nearest to today's is on the ladder
    ladder = _waiting(ladder, wait, charged / scale, rules.max_step)

    span.low_rule = "max_step" if down[-1] > span.low else span.low_rule
    span.high_rule = "max_step" if up[-1] < span.high else span.high_rule

    over = np.maximum(np.round(ladder.prices * price_context.scale, FINEST) - cap, 0)
    if over.any():
        nearest = best_path(ladder, np.tile(-over, (rules.periods, 1)))
        if over[nearest].any():
            span.gave_way.append("max_competitor_gap")
        ladder = replace(ladder, allowed=ladder.allowed & (over <= over[nearest][:, None]))
        span.high_rule = "max_competitor_gap"
    return RuledLadder(
        ladder, span.low_rule, span.high_rule, tuple(sorted(span.gave_way, key=GIVING_ORDER.index))
    )


def price_limits(
    price_context: PriceContext, unit_cost: float | None, rules: PricingSettings
) -> tuple[float, float]:
    """The lowest and the highest price that the rules allow, tested or not."""
    span = _price_range(
        replace(price_context, lowest=0.0, highest=1000 * price_context.today), unit_cost, rules
    )
    return span.low / price_context.scale, min(
        span.high, _competitor_cap(price_context, rules)
    ) / price_context.scale


def _competitor_cap(price_context: PriceContext, rules: PricingSettings) -> float:
    if rules.max_competitor_gap is None or isnan(price_context.competitor):
        return inf
    return _down(price_context.competitor * (1 + rules.max_competitor_gap) * price_context.scale)


def nearest_allowed(
    price: float, price_context: PriceContext, unit_cost: float | None, rules: PricingSettings
) -> float:
    """The price itself, unless it breaks one of the `limits_of` the product."""
    span, wanted = _within_limits(price_context, unit_cost, rules), _minor_units(price, price_context)
    if span.low <= wanted <= span.high:
        return price
    below, above = endings_of(price_context, rules).around(
        np.array([span.low if wanted < span.low else span.high])
    )
    ending = float((above if wanted < span.low else below)[0])
    return round(
        (ending if span.low <= ending <= span.high else min(max(wanted, span.low), span.high))
        / price_context.scale,
        FINEST,
    )


def _within_limits(
    price_context: PriceContext, unit_cost: float | None, rules: PricingSettings
) -> PriceRange:
    span = PriceRange()
    for rule, low, high in limits_of(price_context, unit_cost, rules):
        if rule == "locked_price":
            span.narrow(rule, _minor_units(low, price_context), _minor_units(high, price_context))
        else:
            span.narrow(
                rule,
                low and _up(low * price_context.scale),
                high if high == inf else _down(high * price_context.scale),
            )
    return span


def _price_range(price_context: PriceContext, unit_cost: float | None, rules: PricingSettings) -> PriceRange:
    span, today, scale = (
        _within_limits(price_context, unit_cost, rules),
        _minor_units(price_context.today, price_context),
        price_context.scale,
    )
    lowest = min(_up(price_context.lowest * (1 - rules.untested_range) * scale), today)
    span.narrow(
        "tested_range", lowest, max(_down(price_context.highest * (1 + rules.untested_range) * scale), today)
    )
    if rules.markdown_only:
        span.narrow("markdown_only", high=today)
    return span


def _ladder(
    levels: np.ndarray, today: float, must_jump: bool, rules: PricingSettings, scale: int, endings: Endings
) -> Ladder | None:
    if not len(levels):
        return None
    step = inf if rules.max_step is None else rules.max_step
    moves = np.abs(levels - levels[:, None]) <= step * levels[:, None] + _ROUNDING
    if rules.markdown_only:
        moves &= levels <= levels[:, None]
    # Today's price may stay without an allowed ending, but is never returned to.
    moves[:, ~endings.allow(levels)] = False
    np.fill_diagonal(moves, True)
    distance = np.abs(levels - today)
    allowed = np.ones((rules.periods, len(levels)), dtype=bool)
    allowed[0] = distance <= (distance.min() if must_jump else step * today + _ROUNDING)
    if not allowed[0].any():
        return None
    return Ladder(
        (levels / scale).round(FINEST),
        allowed,
        moves,
        int(distance.argmin()) if distance.min() == 0 else -1,
        rules.max_changes,
    )


def _waiting(ladder: Ladder, wait: int, charged: float, max_step: float | None) -> Ladder:
    """The standing price stays for `wait` periods. The next is within a step of the one still `charged` too."""
    stays, allowed = np.arange(len(ladder.prices)) == ladder.today, ladder.allowed.copy()
    allowed[:wait] = stays
    if max_step is not None and ladder.today >= 0 and wait < len(allowed):
        allowed[wait] &= stays | (np.abs(ladder.prices / charged - 1) <= max_step + 1e-9)
    return replace(ladder, allowed=allowed)


def endings_of(price_context: PriceContext, rules: PricingSettings) -> Endings:
    if rules.price_endings:
        return Endings(
            tuple(round(ending * price_context.scale) for ending in rules.price_endings), price_context.scale
        )
    return (
        price_context.endings
        if rules.own_endings and not (rules.locked or rules.locked_price)
        else ANY_ENDING
    )


def _steps(span: PriceRange, today: float, rules: PricingSettings) -> tuple[list[float], list[float]]:
    """The allowed price nearest to today's, then the lowest and the highest that each period can reach."""
    nearest = min(max(today, span.low), span.high)
    down, up = [nearest], [nearest]
    for _ in range(rules.periods):
        down.append(max(_reach(down[-1], rules.max_step)[0], span.low))
        up.append(min(_reach(up[-1], rules.max_step)[1], span.high))
    return down, up


def _wanted_prices(down: list[float], up: list[float], cap: float, rules: PricingSettings) -> np.ndarray:
    """Evenly spaced over what the horizon can reach, plus the prices at which a rule starts to bind."""
    wanted = np.linspace(down[-1], up[-1], rules.price_levels).round().clip(down[-1], up[-1]).tolist()
    if rules.max_step is not None:
        # Where one step cannot cross the ladder's spacing, the steps themselves must be rungs.
        too_coarse = wanted[1] - wanted[0] > rules.max_step * down[-1] / 2
        wanted += [*down, *up] if too_coarse else [down[1], up[1]]
    if cap < inf:
        wanted.append(cap)
    if _can_keep_today(rules) or rules.max_step is not None:
        wanted.append(down[0])
    return np.array(wanted)


def _can_keep_today(rules: PricingSettings) -> bool:
    return rules.today_on_ladder or rules.max_changes == 0


def _levels(
    wanted: np.ndarray, span: PriceRange, today: float, cap: float, rules: PricingSettings, endings: Endings
) -> np.ndarray:
    levels = _to_endings(wanted, today, cap, endings)
    levels = np.unique(np.append(levels, [today] * _can_keep_today(rules)))
    return levels[(levels >= span.low) & (levels <= span.high)]


def _to_endings(wanted: np.ndarray, today: float, cap: float, endings: Endings) -> np.ndarray:
    """Each price moved to an allowed ending on today's side; the outermost and today's go both ways."""
    if endings == ANY_ENDING:
        return wanted
    below, above = endings.around(wanted)
    both = np.isin(
        wanted, [today, cap, wanted[wanted != cap].min(initial=inf), wanted[wanted != cap].max(initial=0)]
    )
    return np.concatenate([np.where(wanted > today, below, above), below[both], above[both]])


def _reach(price: float, step: float | None) -> tuple[float, float]:
    if step is None:
        return 0, inf
    return min(_up(price * (1 - step)), price), max(_down(price * (1 + step)), price)


def _up(price: float) -> int:
    return max(ceil(price - _ROUNDING), 1)


def _down(price: float) -> int:
    return max(floor(price + _ROUNDING), 1)
