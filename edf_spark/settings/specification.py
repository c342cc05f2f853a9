"""What each `model.kind` consists of. Nothing else in the package asks for a kind by its name."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Specification:
    # Units scatter around expected demand, so zeros and sold-out days count. Or else their log is fitted.
    counts: bool
    # Deals, seasons, costs, returns, the rest of the shop and their priors. Or else price, competitor and holidays.
    further_terms: bool
    # Forecasts are held to the stated elasticity and to past sales, inputs are checked, and rules price the rest.
    safeguards: bool


SPECIFICATIONS = {"counts": Specification(True, True, True), "paper": Specification(False, False, False)}
