"""What the summary says of review, relations and the budget of changes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pyspark.sql import Column
from pyspark.sql import functions as F

from edf_spark.runtime.wording import count_of

_BROKEN = ("broken_today", "broken_in_plan", "broken_at_end")
_STATUS_WORDS = {
    "accepted": "accepted",
    "passed": "passed as no exception",
    "blocked": "held up by a related price that waits",
    "rejected": "rejected",
    "overridden": "overridden",
}


@dataclass(frozen=True)
class Oversight:
    """`broken` has, for each of `BrokenRelations`, the pairs of products and the first of them."""

    reviews: Mapping[str, int] = field(default_factory=dict)
    waiting_gain: float = 0.0
    first_blocked: str | None = None
    broken: Mapping[str, tuple[int, str]] = field(default_factory=dict)
    budget_cost: float | None = None
    rationed: int = 0

    @property
    def review_lines(self) -> Iterator[str]:
        if waiting := self.reviews.get("waiting"):
            gain = f"{self.waiting_gain:+z,.0f}"
            yield f"{count_of(waiting, 'plan')} to decide on, with {gain} of the gain; see edf review"
        others = [
            f"{self.reviews[name]:,} {words}" for name, words in _STATUS_WORDS.items() if name in self.reviews
        ]
        if others:
            yield ", ".join(others) + f"; the first held up is {self.first_blocked!r}" * bool(
                self.first_blocked
            )

    @property
    def relation_lines(self) -> Iterator[str]:
        for name, when in zip(
            _BROKEN, ("today", "in some period of the published prices", "at their end"), strict=True
        ):
            pairs, first = self.broken.get(name, (0, ""))
            if pairs:
                yield f"{count_of(pairs, 'pair')} out of order {when}, such as {first}; see eligibility.{name}"
            elif name == _BROKEN[-1] and self.broken:
                yield "the published prices mend them all"

    @property
    def budget_line(self) -> str:
        if self.budget_cost is None:
            return ""
        plans = count_of(self.rationed, "plan")
        return f"it holds back {plans}, and costs about {max(self.budget_cost, 0):,.0f} of gain"


def oversight_sums() -> list[Column]:
    """Aggregates of `staged_plans`."""
    sums = {
        **{f"review_{name}": f"count_if(plan_review = '{name}')" for name in ("waiting", *_STATUS_WORDS)},
        "waiting_gain": "sum(if(plan_waits_until IS NULL OR plan_review = 'waiting', plan_waiting_gain, NULL))",
        "first_blocked": "min(if(plan_review = 'blocked', product_id, NULL))",
        "budget_cost": "sum(budget_cost)",
        "rationed": "count_if(plan_binding = 'change_budget')",
    }
    for name in _BROKEN:
        sums[name] = f"sum(size(filter(coalesce({name}, array()), other -> other > product_id)))"
        sums[f"first_{name}"] = f"min(if(size({name}) > 0, array(product_id, get({name}, 0)), NULL))"
    return [F.expr(value).alias(name) for name, value in sums.items()]


def oversight_of(groups: Sequence[Any]) -> Oversight:
    """From rows that each have the `oversight_sums` of some products."""

    def known(name: str) -> list[Any]:
        return [group[name] for group in groups if group[name] is not None]

    return Oversight(
        {name: count for name in ("waiting", *_STATUS_WORDS) if (count := sum(known(f"review_{name}")))},
        sum(known("waiting_gain")),
        min(known("first_blocked"), default=None),
        {
            name: (pairs, " and ".join(map(repr, min(known(f"first_{name}")))))
            for name in _BROKEN
            if (pairs := sum(known(name)))
        },
        sum(known("budget_cost")) if known("budget_cost") else None,
        sum(known("rationed")),
    )
