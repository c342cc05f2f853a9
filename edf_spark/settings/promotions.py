"""Settings of `--promotions`, and of the calendar that `edf promotions --propose` gives."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import AfterValidator, Field, NonNegativeFloat, NonNegativeInt

from edf_spark.settings.declare import Rate, Share, setting
from edf_spark.settings.inputs import InputSettings

DEEPEST = 70  # percent


def _check_depth(depth: float) -> float:
    if round(100 * depth) > DEEPEST:
        raise ValueError(f"is deeper than {DEEPEST / 100}, the most that is proposed")
    return depth


Depth = Annotated[Rate, Field(ge=0.01), AfterValidator(_check_depth)]


@dataclass(frozen=True)
class PromotionSettings(InputSettings):
    slots: NonNegativeInt | None = setting(
        None,
        "Most products on deal in a period, in each zone. Unset, as many as in an average week of the last year.",
    )
    min_gap: NonNegativeInt = setting(4, "Fewest periods without a deal between two of one product.")
    depths: tuple[Depth, ...] = setting(
        (), "The cuts to choose from, such as `[0.2, 0.3]`. Unset, those that each category has usually had."
    )
    budget: NonNegativeFloat | None = setting(
        None,
        "Most discount given over the plan in each zone, on all units sold on deal and before any funding.",
    )
    funding_share: Share = setting(
        0.0,
        "The share of a deal's cut that the supplier pays, where it has no `funding_per_unit`.",
        percent_from=2,
    )
    advertised_kinds: tuple[str, ...] = setting(
        (
            "advertised",
            "ad",
            "advert",
            "circular",
            "display",
            "endcap",
            "feature",
            "featured",
            "flyer",
            "leaflet",
        ),
        "A deal with one of these words in its `kind` is fitted and forecast as an advertised promotion.",
    )
