"""A fashion shop: each style is bought once, rises and fades, and is marked down until its season ends.

    demand = appeal * life(age) * exp(sensitivity * (1 - price / full price)) * sizes * traffic
    life   = (1 - exp(-(age + 3) / rise)) * exp(-age / fade)
    sizes  = min(1, stock left / a quarter of the purchase) ^ 0.6        the last units are odd sizes

With `is_continuous`, styles are launched all year round: an assortment that turns over.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd
from scipy import stats

from edf_spark.cli.demo.sales import WEEK, drift
from scripts.simulation.trading import Job

SEASON_DAYS, FIRST_REVIEW, REVIEW_DAYS = 182, 84, 14
LADDER = np.array([1.0, 0.8, 0.7, 0.6, 0.5, 0.4])  # of the full price
COST, SALVAGE = 0.4, 0.1
_FIRST_DAY, _LEAD_DAYS = date(2024, 1, 1), 14  # nothing is launched in the log's first days
_CATEGORIES = ("Dresses", "Knitwear", "Shirts", "Shoes")

# From the day and the trade so far, to each style's price as a share of its full one.
Policy = Callable[[int, "Season"], np.ndarray]


@dataclass(frozen=True)
class FashionDesign:
    past_seasons: int = 3
    styles_per_category: int = 15
    units_per_day: float = 4.0
    is_continuous: bool = False
    seed: int = 0


@dataclass(frozen=True)
class Season:
    """As [day, style]: the share of the full price charged, the units sold, and the stock left that night."""

    share: np.ndarray
    units: np.ndarray
    left: np.ndarray


class FashionShop:
    """Arrays are by style. `demand` is [day, style], at the full price with every size there."""

    def __init__(self, design: FashionDesign) -> None:
        random, kinds = np.random.default_rng([design.seed, 3]), len(_CATEGORIES)
        each, seasons = kinds * design.styles_per_category, design.past_seasons + 1
        count, self.days = each * seasons, SEASON_DAYS * seasons + _LEAD_DAYS
        self.ids = np.array([f"S{index:04d}" for index in range(count)])
        kind, start = np.arange(count) % kinds, _LEAD_DAYS + np.arange(count) // each * SEASON_DAYS
        self.category = np.array(_CATEGORIES)[kind]
        self.launch = start + random.integers(0, SEASON_DAYS if design.is_continuous else 42, count)
        self.start = self.launch if design.is_continuous else start
        self.end = self.start + SEASON_DAYS
        self.today = self.days - SEASON_DAYS + FIRST_REVIEW  # the last season's first review

        def varied(median: float, by_category: float, by_style: float) -> np.ndarray:
            return (
                median * random.lognormal(0, by_category, kinds)[kind] * random.lognormal(0, by_style, count)
            )

        self.full_price, self.sensitivity = varied(50, 0.3, 0.25).round() - 0.01, varied(3.0, 0.2, 0.15)
        day = np.arange(self.days)[:, None]
        age = np.maximum(day - self.launch, 0)
        life = (1 - np.exp(-(age + 3) / varied(10, 0.3, 0.3))) * np.exp(-age / varied(75, 0.2, 0.25))
        wander = np.array([drift(random, self.days, 0.9, 0.15) for _ in range(count)]).T
        traffic = np.exp(WEEK[day % 7] + drift(random, self.days, 0.8, 0.08)[:, None] + wander)
        on_sale = (day >= self.launch) & (day < self.end)
        self.demand = varied(2 * design.units_per_day, 0.2, 0.6) * life * traffic * on_sale
        self.bought = np.ceil(self.demand.sum(axis=0) * random.lognormal(0.5, 0.35, count)) + 5
        self._luck = random.random(self.demand.shape)

    def wanted(self, demand: np.ndarray, share: np.ndarray, left: np.ndarray) -> np.ndarray:
        sizes = np.minimum(left / (0.25 * self.bought), 1) ** 0.6
        return demand * np.exp(self.sensitivity * (1 - share)) * sizes

    def merchant(self, day: int, so_far: Season) -> np.ndarray:
        """A step down the ladder every fortnight, if the stock would outlast the season at the last one's pace."""
        share, since = so_far.share[day - 1], day - self.start - FIRST_REVIEW
        pace = so_far.units[max(day - REVIEW_DAYS, 0) : day].sum(axis=0) / REVIEW_DAYS
        is_due = (since >= 0) & (since % REVIEW_DAYS == 0) & (so_far.left[day - 1] > pace * (self.end - day))
        lower = LADDER[np.minimum(np.searchsorted(-LADDER, -share, side="right"), len(LADDER) - 1)]
        return np.where(is_due, lower, share)

    def trade(self, policy: Policy, *, by_luck: bool = True) -> Season:
        """The merchant sets prices until `today`, and `policy` after. Without luck, expected units then sell."""
        done = Season(np.ones_like(self.demand), 0 * self.demand, self.bought + 0 * self.demand)
        for day in range(1, self.days):
            done.share[day] = (self.merchant if day < self.today else policy)(day, done)
            asked = self.wanted(self.demand[day], done.share[day], done.left[day - 1])
            if by_luck or day < self.today:
                asked[asked > 0] = stats.poisson.ppf(self._luck[day, asked > 0], asked[asked > 0])
            done.units[day] = np.minimum(asked, done.left[day - 1])
            done.left[day] = done.left[day - 1] - done.units[day]
        return done

    def takings(self, done: Season) -> float:
        """From `today` on, with what the last season's leftovers fetch."""
        sales = (done.units * done.share)[self.today :].sum(axis=0)
        return float((sales + SALVAGE * done.left[-1] * (self.end > self.today)) @ self.full_price)

    def following(self, job: Job, every: int) -> Policy:
        """The prices that a job publishes, when it runs `every` so many nights."""
        feeds = []

        def policy(day: int, so_far: Season) -> np.ndarray:
            if (day - self.today) % every == 0:
                feeds.append(job(self.inputs(so_far, day), self.date_of(day - 1)))
            share = so_far.share[day - 1].copy()
            if len(feed := feeds[-1]):
                given = feed[feed["period_start"] <= self.date_of(day)].groupby("product_id")["price"].last()
                at = pd.Index(self.ids).get_indexer(given.index)
                share[at] = given / self.full_price[at]
            return share

        return policy

    def date_of(self, day: int) -> date:
        return _FIRST_DAY + timedelta(int(day))

    def inputs(self, done: Season, days: int) -> dict[str, pd.DataFrame]:
        """What the shop knows after so many days."""
        dates, price = pd.date_range(_FIRST_DAY, periods=self.days), (done.share * self.full_price).round(2)
        day, style = np.nonzero(done.units[:days])
        sales = {"timestamp": dates[day], "quantity": done.units[day, style], "unit_price": price[day, style]}
        listed = price * (np.arange(self.days)[:, None] >= self.launch)
        changed, whose = np.nonzero(np.diff(listed[:days], axis=0, prepend=0))
        is_live = self.end >= days
        return {
            "transactions": pd.DataFrame({"product_id": self.ids[style], **sales}),
            "prices": pd.DataFrame(
                {"product_id": self.ids[whose], "date": dates[changed], "price": price[changed, whose]}
            ),
            "inventory": pd.DataFrame({"product_id": self.ids, "on_hand": done.left[days - 1]})[is_live],
            "products": pd.DataFrame(
                {
                    "product_id": self.ids,
                    "category": self.category,
                    "unit_cost": (COST * self.full_price).round(2),
                    "launch_date": list(map(self.date_of, self.launch)),
                    "sell_by": list(map(self.date_of, self.end - 1)),
                }
            ),
        }
