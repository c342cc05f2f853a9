"""A price test, and how each run goes on from the last one's."""

import json
from dataclasses import asdict, dataclass, replace
from datetime import date, timedelta

from edf_spark.errors import SettingsError
from edf_spark.pricing.price_tests.lots import draw
from edf_spark.settings.experiment import ExperimentSettings

_FIXED = ("control_share", "nudge", "weeks")


@dataclass(frozen=True)
class PriceTest:
    """It runs in rounds of `weeks` from `start`. `stopped` is the first day that is no longer in it."""

    name: str
    start: date
    weeks: int
    control_share: float
    nudge: float
    stopped: date | None = None

    @property
    def id(self) -> str:
        """Settings that are corrected before the first day make another test."""
        return f"{self.name} {self.start} {self.control_share:g} {self.nudge:g}"

    def last_day(self, round_number: int) -> date:
        return self.start + timedelta(weeks=self.weeks * round_number, days=-1)

    def whole_weeks(self, as_of: date) -> int:
        return max((min(as_of + timedelta(1), self.stopped or date.max) - self.start).days // 7, 0)

    def draw(self, *about: object) -> float:
        return draw(self.name, self.start, *about)

    def to_json(self) -> str:
        return json.dumps(asdict(self), default=str)

    @staticmethod
    def from_json(text: str) -> "PriceTest":
        values = json.loads(text)
        return PriceTest(
            **values | {key: values[key] and date.fromisoformat(values[key]) for key in ("start", "stopped")}
        )


def next_test(
    last: PriceTest | None, wanted: ExperimentSettings, tomorrow: date
) -> tuple[PriceTest | None, str]:
    """The test to record, which may have stopped, and what became of it, in words."""
    fresh = PriceTest(wanted.name, tomorrow, wanted.weeks, wanted.control_share, wanted.nudge)
    if not (wanted.control_share or wanted.nudge):
        if last is None or last.stopped:
            return last, ""
        return replace(
            last, stopped=tomorrow
        ), f"{last.name!r} is stopped, because control_share and nudge are 0"
    changed = [key for key in _FIXED if last and getattr(last, key) != getattr(fresh, key)]
    if last is None or last.name != wanted.name or (changed and (last.stopped or last.start >= tomorrow)):
        ended = f"{last.name!r} ends, and " if last and not last.stopped else ""
        return fresh, f"{ended}a new test starts: {_in_words(fresh, tomorrow)}"
    if changed:
        raise SettingsError(
            f"experiment.{changed[0]} is {getattr(fresh, changed[0]):g}, but the test {last.name!r} has run since "
            f"{last.start} with {getattr(last, changed[0]):g}. Set it back, or start a new test with "
            "another experiment.name"
        )
    if not wanted.renew and (last.stopped or tomorrow) > last.last_day(1):
        over = f"{last.name!r} has reached its planned end; another experiment.name starts a new test"
        return replace(last, stopped=last.stopped or tomorrow), over
    if last.stopped:
        return fresh, f"a new test starts: {_in_words(fresh, tomorrow)}"
    return last, _in_words(last, tomorrow)


def _in_words(test: PriceTest, tomorrow: date) -> str:
    parts = {
        f"a control of {test.control_share:.0%}": test.control_share,
        f"nudges of {100 * test.nudge:g}%": test.nudge,
    }
    number = (tomorrow - test.start).days // (7 * test.weeks) + 1
    until = f"renewed for round {number}, to" if number > 1 else "planned to end on"
    kinds = " and ".join(text for text, size in parts.items() if size)
    return f"{test.name!r} has {kinds} from {test.start}, {until} {test.last_day(number)}"
