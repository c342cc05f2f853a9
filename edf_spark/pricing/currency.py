"""The currency's smallest unit, and prices in words."""

from collections.abc import Mapping

FINEST = 6  # `daily_sales` keeps this many decimals
_USUAL = 2
_NEARLY_ALL = 0.8  # discounts and taxes leave some prices off the unit
LEAST_WHOLE_PRICE = 50  # a shop of prices such as 10 and 12 likes round numbers; it does not lack small coins


def decimals_of(price: float) -> int:
    """The fewest that spell the price."""
    return len(f"{price:.{FINEST}f}".rstrip("0").partition(".")[2])


def shop_decimals(days_by_decimals: Mapping[int, float], dear_share: float) -> int:
    """From the selling days whose price needs so many decimals, and the share at `LEAST_WHOLE_PRICE` or more."""
    total = sum(days_by_decimals.values())

    def share(decimals: int) -> float:
        return sum(days for needed, days in days_by_decimals.items() if needed <= decimals) / max(total, 1)

    if share(0) >= _NEARLY_ALL and dear_share >= 0.5:
        return 0
    if share(_USUAL) >= 0.5:
        return _USUAL
    # Averages of several prices need every decimal, which says nothing of the currency.
    return next(
        (decimals for decimals in range(_USUAL + 1, FINEST - 1) if share(decimals) >= _NEARLY_ALL), _USUAL
    )


def product_decimals(shop: int, today: float, endings: tuple[float, ...]) -> int:
    """Finer than the shop's for endings that need it, and for a screw that costs a fraction of the unit."""
    decimals = max([shop, *map(decimals_of, endings)])
    while decimals < decimals_of(today) and today * 10**decimals < 20:
        decimals += 1
    return decimals


def spelled(price: float, decimals: int = _USUAL) -> str:
    return f"{price:.{max(decimals, decimals_of(price))}f}"
