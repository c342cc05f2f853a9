"""The smallest gain and elasticity that a test would detect four times in five, judged by the shop's own past."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from edf_spark.pricing.price_tests.assignment import balanced_control
from edf_spark.pricing.price_tests.comparison import (
    LEAST_CLUSTERS,
    PRODUCT_SHOCK,
    Parts,
    counterfactual,
    strata_of,
    tail_at,
)
from edf_spark.pricing.price_tests.price_test import PriceTest

WINDOWS = 5  # of the test's length; each but the oldest is forecast by the one before
_DRAWS = 10
_Z_POWER = 2.8  # 1.96 + 0.84
# A share of the periods. In the others a group moves together, and says little of one product's elasticity.
_APART = 0.5
_USUAL_GAIN, _USEFUL_ELASTICITY = 0.1, 1.0


@dataclass(frozen=True)
class Power:
    """NaN for what the test does not look at, and infinite for what it cannot see at all."""

    gain: float
    elasticity: float
    control_groups: int
    groups: int

    def in_words(self, claimed: float | None) -> list[str]:
        lines = []
        if not np.isnan(self.gain):
            size = f"{self.control_groups:,} of {self.groups:,} groups as a control"
            lines.append(
                f"{size} can detect "
                + (f"a gain of {self.gain:.1%} or more" if self.gain < 10 else "no gain")
            )
            if self.gain > (claimed or _USUAL_GAIN):
                wanted = f"the {claimed:.1%} that plans claim" if claimed else "a likely gain"
                lines.append(
                    f"the test is too small to confirm {wanted}: use more groups, or a control nearer to half"
                )
        if not np.isnan(self.elasticity):
            seen = (
                f"a catalog-wide elasticity, or an error in it, of {self.elasticity:.2f}"
                if self.elasticity < 100
                else "nothing"
            )
            lines.append(f"the nudges can detect {seen}")
            if self.elasticity > _USEFUL_ELASTICITY:
                lines.append("the nudges are too small to learn from: use larger ones, or more weeks")
        return lines


def power_of(test: PriceTest, windows: pd.DataFrame, information: float) -> Power:
    """`windows` has by `cluster` and `window` (0 is the latest) the `category`, `earned`, `squares` and `luck`.

    Those are sums over products of the objective at today's margins, of its square, and of its variance from luck.
    `information` sums 1 / `weekly_noise` over the products that may be nudged.
    """
    latest = windows[windows["window"] == 0].set_index("cluster").rename(columns={"earned": "revenue"})
    latest, margins, control = latest[latest["revenue"] > 0].sort_index(), [], list[str]()
    for draw in range(_DRAWS if test.control_share else 0):
        control = balanced_control(
            latest.assign(draw=[test.draw("rehearsal", draw, name) for name in latest.index]),
            test.control_share,
        )
        margins += [_margin(test, windows, window, control) for window in range(WINDOWS - 1)]
    known = [margin for margin in margins if margin is not None]
    gain = float(np.expm1(min(np.sqrt(np.mean(np.square(known))), 20))) if known else np.inf
    seen = information * (1 - test.control_share) * test.weeks * _APART * np.log1p(test.nudge) ** 2
    elasticity = _Z_POWER / np.sqrt(seen) if seen else np.inf
    return Power(
        gain if test.control_share else np.nan,
        elasticity if test.nudge else np.nan,
        len(control),
        len(latest),
    )


def _margin(test: PriceTest, windows: pd.DataFrame, window: int, control: list[str]) -> float | None:
    """Of a pretended test in a past window."""
    after, before = (
        windows[windows["window"] == number].set_index("cluster") for number in (window, window + 1)
    )
    before = before[before["earned"] > 0].sort_index()
    is_control = before.index.isin(control)
    if min(is_control.sum(), (~is_control).sum()) < LEAST_CLUSTERS:
        return None
    parts = Parts(
        after["earned"].reindex(before.index, fill_value=0).to_numpy(float),
        before["earned"].to_numpy(float),
        (before["luck"] + PRODUCT_SHOCK**2 * before["squares"]).to_numpy(float),
        strata_of(before["category"].to_numpy(), is_control),
    )
    found = counterfactual(parts.where(~is_control), parts.where(is_control))
    return found.margin(tail_at(test.weeks, test.weeks)) + found.margin(0.2) if found else None
