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
from edf_spark.pricing.optimiser.price_line import SWITCH, Decision
from edf_spark.pricing.optimiser.related_paths import Paths, Together, related_sets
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
    wished = {d: pattern for d in plan.decisions if (pattern := _pattern(d, d.chosen))}
    standing = {
        item: np.full(len(item.lengths), nearest_allowed(item, item.allowed_changes.published_price))
        for decision in wished
        for item in decision.items
    }
    wishes = plan.prices
    halfway = plan.charging({item: np.sqrt(prices * wishes[item]) for item, prices in standing.items()})
    choices = {decision: halfway.choice(decision).on(decision.own_ladder) for decision in wished}
    plan = plan.charging(standing)
    for related in related_sets(list(wished), plan.links):
        weigh = partial(_option, plan, choices)
        found = [weigh({d: pattern}) for d in related for pattern in _patterns(d, wished[d])]
        if related[1:] and any(
            link.excess({link.item: wishes[link.item], link.other: plan.prices[link.other]}).any()
            for d in related
            for link in plan.links.across(d.items)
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


def _pattern(decision: Decision, path: np.ndarray) -> Pattern:
    prices = decision.ladder.prices[path]
    return tuple(sorted({period for item in decision.items for period in changes_of(item, prices)}))


def _together(
    related: list[Decision],
    wished: dict[Decision, Pattern],
    weigh: Callable[[dict[Decision, Pattern]], Option | None],
    links: Links,
) -> Iterator[Option | None]:
    """For prices that cannot go as far alone: all of them or a linked pair at once, and a few at a time."""
    yield weigh({decision: wished[decision] for decision in related})
    place = {item: index for index, decision in enumerate(related) for item in decision.items}
    pairs = {
        (index, place[link.other])
        for index, decision in enumerate(related)
        for link in links.across(decision.items)
        if place.get(link.other, -1) > index
    }
    for some in [*([related[a], related[b]] for a, b in sorted(pairs)), *[related] * (len(related) > 2)]:
        lead = max(some, key=lambda decision: len(wished[decision]))
        yield from (weigh(dict.fromkeys(some, pattern)) for pattern in _patterns(lead, wished[lead]))
    first, end = related[0].items[0].allowed_changes.wait, len(related[0].ladder.allowed)
    for count in range(1, min(len(related), _MOST_STEPS)):
        # Period by period, each of the best schedules so far goes on with each choice of who changes next.
        best: list[dict[Decision, Pattern]] = [{}]
        for period in range(first, min(first + _MOST_STEPS, end)):
            tried = [
                schedule | {decision: (*schedule.get(decision, ()), period) for decision in some}
                for schedule in best
                for some in islice(combinations(related, count), _MOST_SUBSETS)
            ]
            yield from (options := list(map(weigh, tried)))
            worth = [option[:2] if option else (0, 0) for option in options]
            best = [tried[index] for index in sorted(range(len(tried)), key=worth.__getitem__)[-_BEAM:]]


def _patterns(decision: Decision, wished: Pattern) -> list[Pattern]:
    """As it wishes, now or later; as last planned; any of its first periods; and runs of periods."""
    first, end = decision.items[0].allowed_changes.wait, len(decision.ladder.allowed)
    found = [tuple(period + delay for period in wished if period + delay < end) for delay in range(end)]
    if (last := decision.last_plan(decision.own_ladder)) is not None:
        found.append(_pattern(decision, last))
    for steps in range(1, min(len(wished), _MOST_STEPS) + 1):
        found += combinations(range(first, min(first + _MOST_STEPS, end)), steps)
        found += [tuple(range(start, start + steps)) for start in range(first, end - steps + 1)]
    return list(filter(None, dict.fromkeys(found)))


def _option(
    plan: JointPlan, choices: dict[Decision, Choice], patterns: dict[Decision, Pattern]
) -> Option | None:
    """None if the rules do not allow it, or it gains too little."""
    limited = {d: _changing_only(d, choices[d], pattern) for d, pattern in patterns.items()}
    unmoved = {d: _least_moved(_changing_only(d, choices[d], ())) for d in patterns}
    start: Paths = {}
    for decision, choice in limited.items():
        if (path := unmoved[decision]) is None and (path := _least_moved(choice)) is None:
            return None
        start[decision] = path
    together, paths = Together(limited, plan.links, plan.prices), dict(start)
    for decision in limited:
        paths[decision] = together.answer(decision, paths)
    paths = together.improve(paths) if len(paths) > 1 else paths
    taken = {decision: _pattern(decision, path) for decision, path in paths.items()}
    moved = [decision for decision in paths if taken[decision]]
    broken = together.excess(start, start)
    if (mended := broken - together.excess(paths, paths)) < -1e-9 or not moved:
        return None
    urgency = sum(path is None for path in unmoved.values()) + mended / max(broken, 1e-9)
    gain = sum(
        choices[d].merit(paths[d], _SHORT_UNIT) - choices[d].merit(start[d], _SHORT_UNIT) for d in paths
    )
    if not urgency and gain <= max(sum(d.least_gain - d.change_penalty for d in moved), 0):
        return None
    for decision in moved:  # so that plans do not trade places for nothing
        last = decision.last_plan(decision.own_ladder)
        gain += (
            SWITCH * decision.least_gain * (last is not None and _pattern(decision, last) == taken[decision])
        )
    return Option(
        urgency,
        gain,
        {item.product.product_id: taken[decision] for decision in paths for item in decision.items},
        tuple(p for d in moved for item in d.items for p in changes_of(item, d.ladder.prices[paths[d]])),
    )


def _changing_only(decision: Decision, choice: Choice, pattern: Pattern) -> Choice:
    periods = np.isin(np.arange(len(choice.ladder.allowed)), pattern)
    periods[0] |= choice.ladder.today < 0 and all(map(has_its_change, decision.items))
    return choice.on(choice.ladder.changing_only(periods))


def _least_moved(choice: Choice) -> np.ndarray | None:
    return best_path(choice.ladder, np.zeros(choice.ladder.allowed.shape), 1.0)
