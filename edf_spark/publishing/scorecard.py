"""What the summary and the report say of waves and of the scorecard."""

from collections.abc import Iterator, Sequence

import numpy as np

from edf_spark.demand.history import day_date
from edf_spark.engines.learning import Learnt
from edf_spark.planning.scorecard import Score
from edf_spark.publishing.summary import Totals
from edf_spark.runtime.wording import count_of


def wave_lines(learnt: Learnt, totals: Totals) -> Iterator[str]:
    waves, response = learnt.context.waves, learnt.context.response
    if not waves:
        yield from [f"none: {learnt.why_no_waves}"] * bool(totals.priced)
    else:
        wave = waves.last
        if wave.takes_back:
            yield "the last wave did not bear its forecast out, so it stops and its prices go back"
        yield (
            f"from {day_date(wave.start)} to {day_date(wave.end - 1)}, each group's new prices go out with a chance "
            f"of {wave.share:.0%}; {count_of(totals.wait_for_wave, 'plan')} drew a later wave"
        )
    if response:
        low, high = response.estimate - response.margin, response.estimate + response.margin
        yield (
            f"prices drawn by lot show {response.estimate:z.2f} times the response that history does "
            f"(95% interval {low:z.2f} to {high:z.2f}), and plans take {response.factor:.2f}"
        )


def score_lines(scores: Sequence[Score], totals: Totals) -> Iterator[str]:
    shop = [row for row in scores if row.category is None]

    def total(name: str) -> float:
        return float(np.nansum([getattr(row, name) for row in shop]))

    if not total("changes_published"):
        return
    yield (
        f"since {shop[0].week_start}, {total('changes_charged'):,.0f} of "
        f"{count_of(round(total('changes_published')), 'change')} reached the shelf in time; "
        f"{total('units'):,.0f} units sold, of {total('forecast_units'):,.0f} forecast"
    )
    if totals.missed:
        yield (
            f"{count_of(totals.missed, 'price')} never reached the shelf, such as that of {totals.first_missed}; "
            "see price_plans.missed_price"
        )
    if total("profit"):
        claim = f"the model claimed {total('claimed_gain'):+z,.0f}"
        gain, low, high = (total(f"measured_gain{end}") for end in ("", "_low", "_high"))
        is_measured = any(not np.isnan(row.measured_gain) for row in shop)
        measured = f"measured gain {gain:+z,.0f} profit (95% interval {low:+z,.0f} to {high:+z,.0f})"
        yield f"{measured if is_measured else 'no gain is measured yet'}; {claim}"
