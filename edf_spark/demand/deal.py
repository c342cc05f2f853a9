"""A deal that `--promotions` lists. Days are numbers, as in `history.py`."""

from typing import Any, NamedTuple

import numpy as np

from edf_spark.records.convert import is_null

DEALS = "deals"  # the column that holds an item's as one array, with `NOT_GIVEN` for null
NOT_GIVEN = -1.0


class Deal(NamedTuple):
    start: int
    end: int  # its last day
    price: float = NOT_GIVEN
    discount: float = NOT_GIVEN
    funding_per_unit: float = NOT_GIVEN
    is_advertised: float = NOT_GIVEN  # 1 or 0, where its kind says

    def price_from(self, regular: float) -> float:
        return self.price if self.price > 0 else regular * (1 - self.discount)

    def covers(self, days: np.ndarray) -> np.ndarray:
        return (days >= self.start) & (days <= self.end)


def deals_of(values: Any) -> tuple[Deal, ...]:
    rows = [] if is_null(values) else np.reshape(values, (-1, len(Deal._fields))).tolist()
    return tuple(sorted(Deal(int(start), int(end), *rest) for start, end, *rest in rows))
