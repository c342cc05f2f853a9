"""Between the price that a catalog holds and the one that shoppers pay."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Decimal

from edf_spark.records.key import ItemKey

_STEPS = (0.01, 0.005, 0.001)  # that legal rates come in, the commonest first
_RATE_ROUNDING = 0.0005  # of `sales_tax_rate`


@dataclass(frozen=True)
class Till:
    """It adds tax at `rate`, which is 0 where the catalog's prices include it."""

    rate: float
    decimals: int
    rounding: str = ROUND_HALF_UP

    def charges(self, entered: float) -> float:
        if not self.rate:
            return entered
        net, unit = Decimal(str(entered)), Decimal(10) ** -self.decimals
        tax = net * Decimal(str(self.rate))
        is_finer = net != net.quantize(unit)
        return float(
            (net + tax).quantize(unit, self.rounding) if is_finer else net + tax.quantize(unit, self.rounding)
        )

    def to_enter(self, price: float, finer_decimals: int) -> float:
        """The net price that gives it, or else the next below: with whole cents, tax steps over some prices."""
        if not self.rate:
            return price
        digits = self.decimals + finer_decimals
        nearest = round(price / (1 + self.rate), digits)
        around = [round(nearest + step / 10**digits, digits) for step in (0, -1, 1)]
        return max((net for net in around if self.charges(net) <= price), key=self.charges, default=nearest)


def legal_rates(shown: Mapping[ItemKey, tuple[float, float]], decimals: int) -> dict[ItemKey, float]:
    """From the rate that each item's sales show, and its price. Tax is rounded, so the dearest show theirs best."""
    rates: dict[ItemKey, float] = {}
    known: set[float] = set()
    for key, (rate, price) in sorted(shown.items(), key=lambda item: -item[1][1]):
        error = _RATE_ROUNDING + 0.5 * (1 + rate) / 10**decimals / price + 1e-9
        nearest = [
            *sorted(known, key=lambda other: abs(other - rate)),
            *(round(round(rate / s) * s, 3) for s in _STEPS),
        ]
        rates[key] = next(other for other in nearest if abs(other - rate) <= error)
        known.add(rates[key])
    return rates
