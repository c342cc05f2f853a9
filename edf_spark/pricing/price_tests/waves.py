"""Waves: every fortnight, each cluster of products draws a lot on whether its new prices go out or wait.

Each draw is independent of the others and of the catalog, so products may come and go in mid-wave. A wave is settled
anew by every run before its first day, with the same lots, and then stands.
"""

import json
from dataclasses import astuple, dataclass
from math import ceil

import numpy as np

from edf_spark.demand.scales import FORTNIGHT, QUARTER
from edf_spark.pricing.periods import Periods
from edf_spark.pricing.price_tests.comparison import CLUSTER_SHOCK
from edf_spark.pricing.price_tests.lots import draw
from edf_spark.pricing.price_tests.response import Response

SHARES = (1 / 3, 0.75, 0.9)  # of the clusters that go out, while each wave bears the forecast out
_MOST_WAITS = 2
_USUAL_CHANGE = 0.1
# A quarter's waves must be able to tell an elasticity of -2.5 from one of -0.5, allowing for looking.
_LEAST_CLUSTERS, _MOST_ERROR = 10, 0.5
_LEEWAY = 1.3  # once waves run, so that a shop near the limit does not start and stop them


@dataclass(frozen=True)
class Wave:
    """From day `start` to the day before `end`. Its plans took history's response times `factor`."""

    start: int
    end: int
    share: float
    factor: float = 1.0
    takes_back: bool = False  # the wave before did not bear its forecast out


@dataclass(frozen=True)
class Waves:
    """The latest few, oldest first. Tonight's changes belong to the last."""

    rounds: tuple[Wave, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.rounds)

    @property
    def last(self) -> Wave:
        return self.rounds[-1]

    @property
    def go_back(self) -> bool:
        return bool(self) and self.last.takes_back

    def lots(self, cluster: str) -> list[tuple[bool, float, int]]:
        """For each wave: whether the cluster goes out, its chance of that, and how many more it may have to sit out."""
        found, waited = [], 0
        for wave in self.rounds:
            waited *= not wave.takes_back
            chance = wave.share if waited < _MOST_WAITS else 1.0
            goes = draw("wave", wave.start, cluster) < chance
            waited = 0 if goes else waited + 1
            found.append((goes, chance, _MOST_WAITS - waited))
        return found

    def waits_on(self, cluster: str, day: int) -> bool:
        lots = zip(self.rounds, self.lots(cluster), strict=True)
        return any(wave.start <= day < wave.end and not lot[0] for wave, lot in lots)

    def to_json(self) -> str | None:
        return json.dumps(list(map(astuple, self.rounds))) if self else None

    @staticmethod
    def from_json(text: str | None) -> "Waves":
        return Waves(tuple(Wave(*values) for values in json.loads(text or "[]")))


def next_waves(earlier: Waves, periods: Periods, response: Response | None) -> Waves:
    """With the wave in which prices can next change. Without a `response`, tonight brought no new evidence."""
    start = int(periods.starts(2)[int(periods.has_begun)])
    begun = tuple(wave for wave in earlier.rounds if wave.start < periods.tomorrow)
    if begun and start < begun[-1].end:
        return Waves(begun)
    if earlier and earlier.last.start == start and response is None:
        return earlier
    share, takes_back = begun[-1].share if begun else SHARES[0], False
    if begun and response:
        takes_back = response.refutes(begun[-1].factor)
        share = SHARES[0] if takes_back else min((more for more in SHARES if more > share), default=share)
    end = start + ceil(FORTNIGHT / periods.days) * periods.days
    factor = response.factor if response else begun[-1].factor if begun else 1.0
    return Waves((*begun[-26:], Wave(start, end, share, factor, takes_back)))


def why_too_small(precision: np.ndarray, is_running: bool) -> str | None:
    """`precision` sums 1 / `weekly_noise` over each cluster's products."""
    selling, leeway = precision[precision > 0], _LEEWAY if is_running else 1.0
    if len(selling) * leeway < _LEAST_CLUSTERS:
        return (
            f"waves need {_LEAST_CLUSTERS} groups of products that move apart, and the shop has {len(selling)}. "
            "Give --products more categories or substitute_groups"
        )
    information = (1 / (1 / selling + CLUSTER_SHOCK**2)).sum() * SHARES[0] * (1 - SHARES[0])
    if (error := 1 / (_USUAL_CHANGE * np.sqrt(information * (QUARTER // FORTNIGHT)))) > _MOST_ERROR * leeway:
        return (
            f"the shop is too small to learn from them: a quarter's waves would leave the elasticity a standard "
            f"error of {error:.2f}, and {_MOST_ERROR} is the most"
        )
    return None
