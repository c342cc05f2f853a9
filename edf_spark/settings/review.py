"""Settings of the review of price changes."""

from dataclasses import dataclass
from typing import Literal

from pydantic import PositiveInt

from edf_spark.settings.declare import Rate, Share, rule, setting


@dataclass(frozen=True)
class ReviewSettings:
    mode: Literal["none", "all", "exceptions"] = rule(
        "none",
        "`all`: every change waits for a decision. `exceptions`: only the large, doubtful or untested ones.",
    )
    max_change: Rate = rule(0.05, "An exception is a plan that moves the price by more than this fraction.")
    min_chance: Share = rule(0.9, "Or one whose chance of a gain is below this.")
    pass_untested: bool = setting(False, "Whether a price that was never charged can pass as no exception.")
    reject_days: PositiveInt = setting(28, "Days for which a rejection with no `until` keeps the price.")
