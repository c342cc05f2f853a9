"""What a regular price does to log demand, beside today's."""

from typing import Any, NamedTuple

import numpy as np

from edf_spark.demand.model import or_zero
from edf_spark.demand.models import Models


class PriceResponse(NamedTuple):
    """Numbers for one product, or columns for many. Changes are in logs, from today's price.

    The terms are those of `features.py`. With x the change, their differences from today's are

        price: x      curvature: x (level + x / 2)      competition: c - today's c - lean x
    """

    price: Any
    competition: Any
    memory: Any
    curvature: Any
    cross: Any
    today: Any
    level: Any  # today's log price, over the one that normalises it
    rival: Any  # the cheapest competitor's price over today's; 0 if unknown
    lean: Any  # of the indicator c on own log price, which the price's coefficient has taken in; 0 if unknown
    reply: Any
    reply_days: Any
    elasticity: Any  # as stated
    is_limited: bool  # by that

    @staticmethod
    def of(models: Models) -> "PriceResponse":
        today, reference = models.current_price, models.reference
        rival = models.column(lambda model: model.prices.competitor_price) / today
        is_known = ~np.isnan(rival + reference.indicator)
        return PriceResponse(
            **{term: models.coefficient(term) for term in OF_THE_PRICE},
            today=today,
            level=reference.log_price(today),
            rival=np.where(is_known, rival, 0.0),
            lean=np.where(is_known, reference.indicator * (1 - reference.indicator), 0.0),
            reply=models.column(lambda model: or_zero(model.reply.competitor_reply)),
            reply_days=np.fmax(models.column(lambda model: model.reply.reply_days), 1),
            elasticity=models.column(lambda model: model.estimate.elasticity),
            is_limited=models.spec.safeguards,
        )

    def each(self) -> list["PriceResponse"]:
        rows = ([*numbers, self.is_limited] for numbers in np.hstack(self[:-1]).tolist())
        return [PriceResponse(*row) for row in rows]

    def followed(self, days: np.ndarray) -> np.ndarray:
        """The share of competitors' whole reply that has come so many days after a change."""
        return 1 - (1 - 1 / self.reply_days) ** days

    def bend(self, change: np.ndarray) -> np.ndarray:
        return change * (self.level + change / 2)

    def competing(self, change: np.ndarray, followed: np.ndarray) -> np.ndarray:
        """`followed` is the change that competitors have answered."""
        indicator = 1 / (1 + self.rival * np.exp(self.reply * followed - change))
        return indicator - 1 / (1 + self.rival) - self.lean * change

    def own_effect(self, change: np.ndarray, remembered: np.ndarray) -> np.ndarray:
        """Apart from competition. `remembered` is the change that shoppers have grown used to."""
        return self.price * change + self.curvature * self.bend(change) + self.memory * remembered

    def factor(self, change: np.ndarray, remembered: np.ndarray, followed: np.ndarray) -> np.ndarray:
        """On demand."""
        effect = self.own_effect(change, remembered)
        effect += self.competition * self.competing(change, followed)
        return np.exp(self.within_stated(effect, change))

    def within_stated(self, effect: np.ndarray, change: np.ndarray) -> np.ndarray:
        """A cut sells no less than today's price, and no more than `elasticity` says."""
        if not self.is_limited:
            return np.minimum(effect, 20)
        most = np.maximum(self.elasticity * change, 0)
        return np.minimum(np.maximum(effect, np.where(change < 0, 0, -np.inf)), most)


OF_THE_PRICE = PriceResponse._fields[:5]
