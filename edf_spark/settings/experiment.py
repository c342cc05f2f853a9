"""Settings of waves and price tests."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from edf_spark.settings.declare import Fraction, setting


@dataclass(frozen=True)
class ExperimentSettings:
    waves: Literal["auto", True, False] = setting(
        "auto",
        "New changes go out in waves drawn by lot. With `auto`, where the shop is large enough to learn.",
    )
    control_share: Fraction = setting(
        0.0, "Share of substitute groups that keep today's prices, as a control."
    )
    nudge: Annotated[float, Field(ge=0, le=0.5)] = setting(
        0.0, "Size of random changes around the planned prices, as a fraction."
    )
    weeks: Annotated[int, Field(ge=1, le=52)] = setting(
        8, "From the start of a test to its planned end, when its result is final."
    )
    renew: bool = setting(
        True, "At the planned end, go on for as long again with the same control. Otherwise the test stops."
    )
    name: str = setting("test", "A new name ends the running test, and starts one with a new draw.")
