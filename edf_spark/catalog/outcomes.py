"""What each item sold during a test."""

from datetime import date

import numpy as np

from edf_spark.catalog.state import Outcome, State
from edf_spark.demand.cleaning.nudges import charged
from edf_spark.demand.history import History, day_number
from edf_spark.pricing.price_tests.assignment import CONTROL
from edf_spark.pricing.price_tests.price_test import PriceTest
from edf_spark.pricing.timeline import NO_PRICE, Timeline


def outcome_of(state: State, history: History, test: PriceTest | None, as_of: date) -> Outcome:
    if test is None or state.enrolment.test_id != test.id or not (weeks := test.whole_weeks(as_of)):
        return Outcome()
    start = day_number(test.start)
    history = history.between(start, start + 7 * weeks - 1)
    published = state.timeline.at(history.day)
    if state.enrolment.arm == CONTROL:  # the feed follows a shop that leaves its price far behind
        published = np.where(published == NO_PRICE, NO_PRICE, state.timeline.at(start))
    elif history.nudges is not None:
        drawn = Timeline(history.nudges[:, 0], history.nudges[:, 2]).at(history.day)
        published = np.where(drawn == NO_PRICE, published, drawn)
    seen, matches = charged(history, published)
    by_day = (
        history.units,
        np.nan_to_num(history.units * history.retail_price),
        seen & (published != NO_PRICE),
        matches,
    )
    units, revenue, days_seen, days_applied = (
        np.bincount((history.day - start) // 7, days, weeks) for days in by_day
    )
    return Outcome(np.column_stack([units, revenue, days_seen > 0, 2 * days_applied > days_seen]).ravel())
