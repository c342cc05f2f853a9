"""Turn an item's rules into a ladder of prices and the paths through it.

Prices here are counted in minor units, such as cents. New ones are whole; today's and a locked one are what they are.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import ceil, floor, inf

import numpy as np

from edf_spark.pricing.currency import FINEST
from edf_spark.pricing.endings import ANY_ENDING, Endings
from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.optimiser.exact_search import best_path
from edf_spark.pricing.optimiser.problem import Ladder
from edf_spark.pricing.rules import RULES, bounds_of, later_bounds_of, rules_of
from edf_spark.pricing.rules.changes import ChangeBudget, MaxChanges, MaxStep, PriceEndings
from edf_spark.pricing.rules.rule import Bounds, Rule

_ROUNDING = 1e-6


@dataclass
class PriceRange:
    """The prices that some rules leave, the rule behind each end, and the rules that gave way."""

    low: float = 0
    high: float = inf
    low_rule: str = "tested_range"
    high_rule: str = "tested_range"
    gave_way: list[str] = field(default_factory=list)

    def narrow(self, rule: str, low: float, high: float) -> None:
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


def price_range(item: PlanningItem, counts: Callable[[Rule], bool]) -> PriceRange:
    """What the bounds of the rules that `count` leave."""
    span = PriceRange()
    for rule, bounds in bounds_of(item):
        if counts(rule):
            span.narrow(rule.name, *_whole(bounds, item))
    return span


def nearest_allowed(item: PlanningItem, price: float) -> float:
    """The price itself, unless it breaks one of the item's limits."""
    span, wanted = price_range(item, lambda rule: rule.is_limit), _minor_units(price, item)
    if span.low <= wanted <= span.high:
        return price
    nearest = min(max(wanted, span.low), span.high)
    below, above = PriceEndings.of(item).around(np.array([nearest]))
    ending = float((above if wanted < span.low else below)[0])
    return round((ending if span.low <= ending <= span.high else nearest) / item.price_context.scale, FINEST)


def build_ladder(item: PlanningItem, rungs: np.ndarray | None = None) -> RuledLadder:
    """The result always has a path. `rungs` are further prices to have on it, where the rules allow them.

    1. The rules that are stronger than the largest step give a range. If the published price is outside it, the
       price moves at once, whatever the limits on steps and changes say.
    2. The rungs are spread over the part of that range which the steps can reach, and moved to allowed endings.
    3. Each weaker rule then keeps the paths that come as near to its bounds as the steps allow.
    """
    settings, allowed, scale = item.settings, item.allowed_changes, item.price_context.scale
    span = price_range(item, lambda rule: rule.strength > MaxStep.strength)
    goals = [
        (rule.name, _whole(bounds, item))
        for rule, bounds in bounds_of(item)
        if rule.strength < MaxStep.strength
    ]
    today = _minor_units(allowed.published_price, item)
    charged = item.today
    wait = allowed.wait
    changes = allowed.max_changes
    may_change = ChangeBudget.open_periods(item)
    if not span.low <= today <= span.high:
        if may_change is not None:
            may_change[0] = True
        span.gave_way += [MaxChanges.name] * (changes == 0 or bool(wait > 1 and changes))
        wait, charged, changes = 0, allowed.published_price, 1 if changes == 0 else changes
    reach_low, reach_high = _reach(today, settings.max_step)
    must_jump = reach_high < span.low or reach_low > span.high
    span.gave_way += [MaxStep.name] * must_jump

    keeps_today = bool(wait or settings.today_on_ladder or changes == 0 or may_change is not None)
    down, up = _steps(span, today, item)
    later = list(later_bounds_of(item))
    ends = [_whole(Bounds(*pair), item) for _, bounds in later for pair in set(np.broadcast(*bounds))]
    ends += [_whole(Bounds(*pair), item) for pair in item.related_bounds]
    edges = [edge for bounds in (*dict(goals).values(), *ends) for edge in bounds if 0 < edge < inf]
    wanted = [*_spread(down, up, item), *edges, *[down[0]] * (keeps_today or settings.max_step is not None)]
    wanted += [] if rungs is None else (rungs * scale).round(FINEST).tolist()
    for endings in (PriceEndings.of(item), ANY_ENDING):
        levels = np.unique(
            np.append(_to_endings(np.array(wanted), today, edges, endings), [today] * keeps_today)
        )
        if ladder := _paths(
            item, levels[(levels >= span.low) & (levels <= span.high)], today, must_jump, endings
        ):
            break
        span.gave_way.append(PriceEndings.name)
    assert ladder is not None  # without endings, the allowed price nearest to today's is on the ladder
    ladder = _waiting(replace(ladder, max_changes=changes), wait, charged, settings.max_step)
    ladder = ladder if may_change is None else ladder.changing_only(may_change)

    low_rule = MaxStep.name if down[-1] > span.low else span.low_rule
    high_rule = MaxStep.name if up[-1] < span.high else span.high_rule
    gave_way = tuple(sorted(span.gave_way, key=lambda name: RULES[name].strength))
    ruled = RuledLadder(ladder, low_rule, high_rule, gave_way)
    by_steps = [(rule.name, bounds) for rule, bounds in later]
    by_steps += [(name, Bounds(low / scale, high / scale)) for name, (low, high) in goals]
    for name, bounds in sorted(by_steps, key=lambda pair: -RULES[pair[0]].strength):
        ruled = approach(ruled, name, bounds)
    return ruled


def nearest_to(ladder: Ladder, bounds: Bounds) -> np.ndarray:
    """Its `allowed` levels that are within the bounds, or in each period as near as the nearest permitted path."""
    if not (excess := _excess(ladder, bounds)).any():
        return ladder.allowed
    least = excess[np.arange(len(excess)), best_path(ladder, -excess)]
    return ladder.allowed & (excess <= least[:, None])


def approach(ruled: RuledLadder, rule: str, bounds: Bounds) -> RuledLadder:
    """Keep the paths that are `nearest_to` a rule's bounds."""
    ladder = ruled.ladder
    if (allowed := nearest_to(ladder, bounds)) is ladder.allowed:
        return ruled
    above = ladder.prices[np.flatnonzero(allowed[-1])[-1] + 1 :][:1]  # the next price that it could end on
    return RuledLadder(
        replace(ladder, allowed=allowed),
        rule if np.any(ladder.prices[0] < bounds.low) else ruled.low_rule,
        rule if (above > np.ravel(bounds.high)[-1]).any() else ruled.high_rule,
        (rule,) * bool(_excess(ladder, bounds)[allowed].any()) + ruled.gave_way,
    )


def _excess(ladder: Ladder, bounds: Bounds) -> np.ndarray:
    """[period, level]."""
    return bounds.excess(ladder.prices[:, None].repeat(len(ladder.allowed), axis=1)).T


def _minor_units(price: float, item: PlanningItem) -> float:
    return round(price * item.price_context.scale, FINEST)


def _whole(bounds: Bounds, item: PlanningItem) -> tuple[float, float]:
    """Rounded inward to minor units. A single price stays as it is, and rounding never shuts out the published one."""
    low, high, today = (
        _minor_units(price, item) for price in (*bounds, item.allowed_changes.published_price)
    )
    if low == high:
        return low, high
    return (
        min(_up(low), today if low <= today else inf) if low else 0,
        max(_down(high), today if high >= today else 0) if high < inf else inf,
    )


def _paths(
    item: PlanningItem, levels: np.ndarray, today: float, must_jump: bool, endings: Endings
) -> Ladder | None:
    """None if no level is within reach of today's price."""
    if not len(levels):
        return None
    # Today's price may stay without an allowed ending, but is never returned to.
    moves = np.tile(endings.allow(levels), (len(levels), 1))
    for rule in rules_of(item.settings):
        moves &= rule.moves(item, levels)
    np.fill_diagonal(moves, True)
    distance, step = np.abs(levels - today), inf if item.settings.max_step is None else item.settings.max_step
    allowed = np.ones((len(item.lengths), len(levels)), dtype=bool)
    allowed[0] = distance <= (distance.min() if must_jump else step * today + _ROUNDING)
    prices = (levels / item.price_context.scale).round(FINEST)
    start = -1 if distance.min() else int(distance.argmin())
    return Ladder(prices, allowed, moves, start, None) if allowed[0].any() else None


def _waiting(ladder: Ladder, wait: int, charged: float, max_step: float | None) -> Ladder:
    """The published price stays for `wait` periods. The next is within a step of the one still `charged` too."""
    stays, allowed = np.arange(len(ladder.prices)) == ladder.today, ladder.allowed.copy()
    allowed[:wait] = stays
    if max_step is not None and ladder.today >= 0 and wait < len(allowed):
        allowed[wait] &= stays | (np.abs(ladder.prices / charged - 1) <= max_step + 1e-9)
    return replace(ladder, allowed=allowed)


def _steps(span: PriceRange, today: float, item: PlanningItem) -> tuple[list[float], list[float]]:
    """The allowed price nearest to today's, then the lowest and the highest that each period can reach."""
    nearest = min(max(today, span.low), span.high)
    down, up = [nearest], [nearest]
    for _ in item.lengths:
        down.append(max(_reach(down[-1], item.settings.max_step)[0], span.low))
        up.append(min(_reach(up[-1], item.settings.max_step)[1], span.high))
    return down, up


def _spread(down: list[float], up: list[float], item: PlanningItem) -> list[float]:
    """Evenly spaced over what the horizon can reach, plus the ends of the first step."""
    wanted = np.linspace(down[-1], up[-1], item.settings.price_levels).round().clip(down[-1], up[-1]).tolist()
    if (step := item.settings.max_step) is None:
        return wanted
    # Where one step cannot cross the ladder's spacing, the steps themselves must be rungs.
    return wanted + ([*down, *up] if wanted[1] - wanted[0] > step * down[-1] / 2 else [down[1], up[1]])


def _to_endings(wanted: np.ndarray, today: float, edges: list[float], endings: Endings) -> np.ndarray:
    """Each price moved to an allowed ending on today's side; the outermost, today's and the `edges` go both ways."""
    if endings == ANY_ENDING:
        return wanted
    (below, above), inner = endings.around(wanted), wanted[~np.isin(wanted, edges)]
    both = np.isin(wanted, [today, *edges, inner.min(initial=inf), inner.max(initial=0)])
    return np.concatenate([np.where(wanted > today, below, above), below[both], above[both]])


def _reach(price: float, step: float | None) -> tuple[float, float]:
    if step is None:
        return 0, inf
    return min(_up(price * (1 - step)), price), max(_down(price * (1 + step)), price)


def _up(price: float) -> int:
    return max(ceil(price - _ROUNDING), 1)


def _down(price: float) -> int:
    return max(floor(price + _ROUNDING), 1)
