"""Settings of a price test."""

from dataclasses import dataclass

from edf_spark.settings.declare import setting


@dataclass(frozen=True)
class ExperimentSettings:
    control_share: float = setting(
        0.0, "Share of substitute groups that keep today's prices, as a control.", at_least=0, below=1
    )
    nudge: float = setting(
        0.0, "Size of random changes around the planned prices, as a fraction.", at_least=0, at_most=0.5
    )
    weeks: int = setting(
        8, "From the start of a test to its planned end, when its result is final.", at_least=1, at_most=52
    )
    renew: bool = setting(
        True, "At the planned end, go on for as long again with the same control. Otherwise the test stops."
    )
    name: str = setting("test", "A new name ends the running test, and starts one with a new draw.")
