"""How far and how soon the cheapest competitor follows a change of our price.

Each lasting change of our log price, x, is an event. Their log price moves by a in the two weeks after its day, and
by b in the two weeks before it. Where b is most of x we followed them, and the event is left out. Over the others:

    reply = (sum x a - B) / sum x^2,        B = sum x b over the events that were left out

A cost that both follow makes them as often first as last, so taking off B removes it. Where costs are known, the
events near a change of cost are left out instead. B, and moves on the same day, may have been replies all the same,
and that is doubt.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from edf_spark.demand.model import Reply
from edf_spark.demand.priors import REPLY_DAYS, REPLY_SPREAD
from edf_spark.demand.scales import FEW, FORTNIGHT, SIGMAS, WAVER

REPLY = "reply "  # starts the keys of the sums


def own_reply(price: np.ndarray, other: np.ndarray, cost: np.ndarray | None) -> Reply:
    """All in logs, by day and in today's money. `other` is NaN where it is unknown."""
    day = np.flatnonzero(np.abs(np.diff(price)) > WAVER) + 1
    day = day[(day > FORTNIGHT) & (day < len(price) - FORTNIGHT)]
    around = other[day[:, None] + np.arange(-FORTNIGHT - 1, FORTNIGHT + 1)]
    usable = ~np.isnan(around[:, [0, FORTNIGHT, FORTNIGHT + 1, -1]]).any(axis=1)
    if cost is not None:
        usable &= np.abs(cost[day + FORTNIGHT] - cost[day - FORTNIGHT - 1]) < WAVER
    day, around = day[usable], around[usable]
    # What is left of the change halfway through the window is what they can have answered.
    x = price[day + FORTNIGHT // 2] - price[day - 1]
    before, same_day = around[:, FORTNIGHT] - around[:, 0], around[:, FORTNIGHT + 1] - around[:, FORTNIGHT]
    after = around[:, FORTNIGHT + 2 :] - around[:, [FORTNIGHT + 1]]
    followed = x * before > x**2 / 2
    leads = ~followed & (np.abs(x) > WAVER)
    if not (squares := float(x[leads] @ x[leads])):
        return Reply()
    # Chance makes them move against us as often as with us, so only the excess was followed.
    first = max(float(x @ (before * (np.abs(before) > np.abs(x) / 2))), 0.0) / squares * (cost is None)
    by_day = x[leads] @ np.nan_to_num(after[leads]) / squares
    misses = np.append(after[leads, -1] - by_day[-1] * x[leads], before[leads])
    noise = (misses @ misses + WAVER**2) / (len(misses) - 1) / squares
    return Reply(
        own_reply=float(by_day[-1] - first),
        own_reply_error=float(np.sqrt(noise)),
        unclear_reply=float(np.clip(first + x[leads] @ same_day[leads] / squares, 0, 1)),
        reply_days=float(1 + np.sum(by_day[-1] - by_day) / by_day[-1]) if by_day[-1] > 0 else np.nan,
    )


def reply_sums(reply: Reply) -> np.ndarray:
    """With w the precision of its estimate r: w, w r, w r^2, w v, w^2, the delay's two sums, and w unclear^2."""
    variance, found = reply.own_reply_error**2, np.clip(reply.own_reply, -2, 2)
    w, follows = 1 / (variance + REPLY_SPREAD**2), np.clip(found, 0, 1) ** 2 * np.isfinite(reply.reply_days)
    days = np.clip(np.nan_to_num(reply.reply_days), 1, FORTNIGHT)
    return w * np.array([1, found, found**2, variance, w, follows, follows * days, reply.unclear_reply**2])


@dataclass(frozen=True)
class Replies:
    """By category, and under None for the catalog: the mean reply, the variance of a product's around it, the days."""

    usual: Mapping[str | None, tuple[float, float, float]] = field(default_factory=dict)
    by_chance: float = 0.0  # the variance that a common cost gives an estimate, by who happens to move first

    def pooled(self, own: Reply, category: str | None) -> Reply:
        unknown = self.usual.get(None, (0.0, REPLY_SPREAD**2, REPLY_DAYS))
        mean, variance, days = self.usual.get(category or "", unknown)
        if not np.isnan(own.own_reply):
            # Where others show no reply, one product must show its own beyond doubt.
            error_variance = own.own_reply_error**2 + max(min(variance, 0.01), self.by_chance)
            is_plain = own.own_reply > mean + SIGMAS * np.sqrt(error_variance)
            variance = max(variance, REPLY_SPREAD**2 * is_plain)
            share = variance / (variance + own.own_reply_error**2)
            mean += share * (own.own_reply - mean) * bool(mean or is_plain)
            variance = variance * (1 - share) + own.unclear_reply**2 / 4
        return replace(
            own,
            competitor_reply=float(np.clip(mean, 0, 1)),
            reply_error=float(np.sqrt(variance)),
            reply_days=days,
        )


def find_replies(totals: Mapping[str, np.ndarray]) -> Replies:
    """A mean counts only if it is `SIGMAS` standard errors above 0. A category is drawn toward the catalog."""
    sums = {key.removeprefix(REPLY): totals[key] for key in sorted(totals) if key.startswith(REPLY)}
    if not sums:
        return Replies()
    w, wr, wrr, wv, ww, follows, delay, unclear = np.sum(list(sums.values()), axis=0)
    days, count = float(delay / follows) if follows else REPLY_DAYS, w**2 / ww
    # The stated spread counts as a few products.
    spread = (count * max(wrr / w - (wr / w) ** 2 - wv / w, 0) + FEW * REPLY_SPREAD**2) / (count + FEW)
    each = spread + wv / w

    def usual(mean: float, products: float) -> tuple[float, float, float]:
        return mean * bool(mean > SIGMAS * np.sqrt(each / products)), spread + each / (products + FEW), days

    found: dict[str | None, tuple[float, float, float]] = {None: usual(wr / w, count)}
    for name, (own_w, own_wr, _, _, own_ww, *_) in sums.items():
        products = own_w**2 / own_ww
        mean = (products * own_wr / own_w + 10 * wr / w) / (products + 10)
        found[name] = usual(mean, count if found[None][0] else products)
    return Replies(found, float(unclear / w))
