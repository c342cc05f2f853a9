"""What the summary says of the plans that the guard holds."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pyspark.sql import Column
from pyspark.sql import functions as F

from edf_spark.runtime.wording import count_of

_MANY = 1 / 3  # of the priced products


@dataclass(frozen=True)
class HeldPlans:
    """`causes` counts them by `price_plans.held_for`."""

    count: int = 0
    causes: Mapping[str, int] = field(default_factory=dict)
    example: str = ""

    def lines(self) -> Iterator[str]:
        if self.count:
            causes = ", ".join(f"{count:,} for {cause}" for cause, count in self.causes.items())
            yield f"{count_of(self.count, 'price')} kept by the guard: {causes}"
            yield f"such as {self.example}"

    def alert(self, priced: int) -> str:
        if self.count < max(_MANY * priced, 2):
            return ""
        return f"The guard holds {self.count:,} of {priced:,} prices, most for {next(iter(self.causes))}: see Held"


def held_columns() -> dict[str, Column]:
    """Of `staged_plans`."""
    is_held = (F.size("plan_held_for") > 0) & (F.col("plan_review") == "waiting")
    return {"held_for": F.when(is_held, F.col("plan_held_for"))}


def held_example() -> Column:
    return F.min(F.when(F.col("held_for").isNotNull(), F.array("product_id", "plan_explanation"))).alias(
        "held"
    )


def held_plans(groups: Sequence[Any]) -> HeldPlans:
    """From rows that each have `held_for`, the count of its `products`, and their `held_example`."""
    held, causes = [group for group in groups if group["held_for"]], Counter[str]()
    for group in held:
        causes.update(dict.fromkeys(group["held_for"], group["products"]))
    if not held:
        return HeldPlans()
    product_id, explanation = min(group["held"] for group in held)
    ranked = dict(sorted(causes.items(), key=lambda cause: (-cause[1], cause[0])))
    return HeldPlans(sum(group["products"] for group in held), ranked, f"{product_id!r}. {explanation}")
