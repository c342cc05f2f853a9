"""Share a budget of changes between prices.

Each price that would move offers a few options: the periods in which it changes, and what it then gains. Related prices
also offer options together. The model of `selection.py` takes at most one option for each price, with no more changes
in any period than the budget has. Those that a rule or a reviewer asks for come before any gain.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from edf_spark.pricing.item import PlanningItem
from edf_spark.pricing.ladder import nearest_allowed
from edf_spark.pricing.optimiser.exact_search import best_path
from edf_spark.pricing.optimiser.joint import JointPlan
from edf_spark.pricing.optimiser.links import Links
from edf_spark.pricing.optimiser.price_line import SWITCH, PriceLine
from edf_spark.pricing.optimiser.related_paths import Paths, RelatedPaths, related_sets
from edf_spark.pricing.optimiser.search import Choice
from edf_spark.pricing.optimiser.selection import Candidates, Constraint, Effort, select

Pattern = tuple[int, ...]  # periods, from 0

_MOST_STEPS = 3  # of a pattern that is made up
_SHORT_UNIT = 2.0  # a unit short of a sell-through target counts as this many of the best
_CONTESTED = 3000  # options that the solver sees
_BEAM, _MOST_SUBSETS = 3, 6


class Option(NamedTuple):
    urgency: float  # about the number of rules that ask for it
    gain: float
    periods: dict[str, Pattern]  # by product id: those in which it may change
    changes: Pattern  # a period for each change that it takes from the budget


def has_its_change(item: PlanningItem) -> bool:
    """Whether its price changes in the first period whatever the budget says: it has already, or a limit moves it."""
    allowed = item.allowed_changes
    return allowed.has_changed or nearest_allowed(item, allowed.published_price) != allowed.published_price


def changes_of(item: PlanningItem, prices: np.ndarray) -> Pattern:
    """Those that the budget has a say in."""
    found = np.flatnonzero(np.diff(prices, prepend=item.allowed_changes.published_price)).tolist()
    return tuple(found[1:] if found[:1] == [0] and has_its_change(item) else found)


def options_of(plan: JointPlan) -> Iterator[list[Option]]:
    """For each set of related prices that move in a settled plan.

    Some neighbours will move and some will not, so gains are reckoned with all of them halfway.
    """
    wished = {line: pattern for line in plan.lines if (pattern := _pattern(line, line.chosen))}
    standing = {
        item: np.full(len(item.lengths), nearest_allowed(item, item.allowed_changes.published_price))
        for line in wished
        for item in line.items
    }
    wishes = plan.prices
    halfway = plan.charging({item: np.sqrt(prices * wishes[item]) for item, prices in standing.items()})
    choices = {line: halfway.choice(line).on(line.own_ladder) for line in wished}
    plan = plan.charging(standing)
    for related in related_sets(list(wished), plan.links):
        weigh = partial(_option, plan, choices)
        found = [weigh({line: pattern}) for line in related for pattern in _patterns(line, wished[line])]
        if related[1:] and any(
            link.excess({link.item: wishes[link.item], link.other: plan.prices[link.other]}).any()
            for line in related
            for link in plan.links.across(line.items)
        ):
            found += _together(related, wished, weigh, plan.links)
        yield list({tuple(option.periods.items()): option for option in found if option}.values())


def share_out(options: Sequence[Option], room: np.ndarray, time_limit_seconds: float) -> dict[str, Pattern]:
    """The periods in which each product may change, with `room` changes in each."""
    if not options:
        return {}
    gains, urgency = np.array([(option.gain, option.urgency) for option in options]).T
    sizes = [len(option.periods) for option in options]
    values = gains + urgency * (2 * max(sizes) * np.abs(gains).max() + 1)
    changes = np.array([np.bincount(option.changes, minlength=len(room)) for option in options])
    budgets = [Constraint(f"changes in period {period}", limit) for period, limit in enumerate(room)]
    use = {budget.name: used for budget, used in zip(budgets, changes.T, strict=True)}
    candidates = Candidates([option.periods for option in options], values, use)
    taken = select(candidates, budgets, Effort(_CONTESTED, seconds=time_limit_seconds))
    return {product: periods for place in taken for product, periods in options[place].periods.items()}


def _pattern(line: PriceLine, path: np.ndarray) -> Pattern:
    prices = line.ladder.prices[path]
    return tuple(sorted({period for item in line.items for period in changes_of(item, prices)}))


def _together(
    related: list[PriceLine],
    wished: dict[PriceLine, Pattern],
    weigh: Callable[[dict[PriceLine, Pattern]], Option | None],
    links: Links,
) -> Iterator[Option | None]:
    """For prices that cannot go as far alone: all of them or a linked pair at once, and a few at a time."""
    yield weigh({line: wished[line] for line in related})
    place = {item: index for index, line in enumerate(related) for item in line.items}
    pairs = {
        (index, place[link.other])
        for index, line in enumerate(related)
        for link in links.across(line.items)
        if place.get(link.other, -1) > index
    }
    for some in [*([related[a], related[b]] for a, b in sorted(pairs)), *[related] * (len(related) > 2)]:
        lead = max(some, key=lambda line: len(wished[line]))
        yield from (weigh(dict.fromkeys(some, pattern)) for pattern in _patterns(lead, wished[lead]))
    first, end = related[0].items[0].allowed_changes.wait, len(related[0].ladder.allowed)
    for count in range(1, min(len(related), _MOST_STEPS)):
        # Period by period, each of the best schedules so far goes on with each choice of who changes next.
        best: list[dict[PriceLine, Pattern]] = [{}]
        for period in range(first, min(first + _MOST_STEPS, end)):
            tried = [
                schedule | {line: (*schedule.get(line, ()), period) for line in some}
                for schedule in best
                for some in islice(combinations(related, count), _MOST_SUBSETS)
            ]
            yield from (options := list(map(weigh, tried)))
            worth = [option[:2] if option else (0, 0) for option in options]
            best = [tried[index] for index in sorted(range(len(tried)), key=worth.__getitem__)[-_BEAM:]]


def _patterns(line: PriceLine, wished: Pattern) -> list[Pattern]:
    """As it wishes, now or later; as last planned; any of its first periods; and runs of periods."""
    first, end = line.items[0].allowed_changes.wait, len(line.ladder.allowed)
    found = [tuple(period + delay for period in wished if period + delay < end) for delay in range(end)]
    if (last := line.last_plan(line.own_ladder)) is not None:
        found.append(_pattern(line, last))
    for steps in range(1, min(len(wished), _MOST_STEPS) + 1):
        found += combinations(range(first, min(first + _MOST_STEPS, end)), steps)
        found += [tuple(range(start, start + steps)) for start in range(first, end - steps + 1)]
    return list(filter(None, dict.fromkeys(found)))


def _option(
    plan: JointPlan, choices: dict[PriceLine, Choice], patterns: dict[PriceLine, Pattern]
) -> Option | None:
    """None if the rules do not allow it, or it gains too little."""
    limited = {line: _changing_only(line, choices[line], pattern) for line, pattern in patterns.items()}
    unmoved = {line: _least_moved(_changing_only(line, choices[line], ())) for line in patterns}
    start: Paths = {}
    for line, choice in limited.items():
        if (path := unmoved[line]) is None and (path := _least_moved(choice)) is None:
            return None
        start[line] = path
    together, paths = RelatedPaths(limited, plan.links, plan.prices), dict(start)
    for line in limited:
        paths[line] = together.answer(line, paths)
    paths = together.improve(paths) if len(paths) > 1 else paths
    taken = {line: _pattern(line, path) for line, path in paths.items()}
    moved = [line for line in paths if taken[line]]
    broken = together.excess(start, start)
    if (mended := broken - together.excess(paths, paths)) < -1e-9 or not moved:
        return None
    urgency = sum(path is None for path in unmoved.values()) + mended / max(broken, 1e-9)
    gain = sum(
        choices[line].merit(paths[line], _SHORT_UNIT) - choices[line].merit(start[line], _SHORT_UNIT)
        for line in paths
    )
    if not urgency and gain <= max(sum(line.least_gain - line.change_penalty for line in moved), 0):
        return None
    for line in moved:  # so that plans do not trade places for nothing
        last = line.last_plan(line.own_ladder)
        gain += SWITCH * line.least_gain * (last is not None and _pattern(line, last) == taken[line])
    return Option(
        urgency,
        gain,
        {item.product.product_id: taken[line] for line in paths for item in line.items},
        tuple(
            p
            for line in moved
            for item in line.items
            for p in changes_of(item, line.ladder.prices[paths[line]])
        ),
    )


def _changing_only(line: PriceLine, choice: Choice, pattern: Pattern) -> Choice:
    periods = np.isin(np.arange(len(choice.ladder.allowed)), pattern)
    periods[0] |= choice.ladder.today < 0 and all(map(has_its_change, line.items))
    return choice.on(choice.ladder.changing_only(periods))


def _least_moved(choice: Choice) -> np.ndarray | None:
    return best_path(choice.ladder, np.zeros(choice.ladder.allowed.shape), 1.0)
