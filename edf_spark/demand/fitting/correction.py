"""Let prices that were drawn by lot correct what history said."""

import numpy as np

from edf_spark.demand.history import MOSTLY
from edf_spark.demand.model import PRICE_TERMS, Z_95, Correction, Model, Tested
from edf_spark.records.copying import replace

_HISTORY_ERROR = 0.5  # of the factor, before any lot


def corrected(model: Model, found: Correction) -> Model:
    """Every response to a lasting price is multiplied by the factor. Demand at today's price, and deals, stay."""
    history, prices = model.estimate.elasticity, model.prices
    matrix = np.diag(
        [1.0] * model.states + [found.factor if term in PRICE_TERMS else 1.0 for term in model.terms]
    )
    if "deal_depth" in model.terms:
        matrix[model.position("deal_depth"), model.position("price")] = 1 - found.factor
    today = model.reference.log_price(np.array([prices.current_price, prices.remembered_price]))
    for term, value in (("price", today[0]), ("curvature", today[0] ** 2 / 2), ("memory", today[1])):
        if term in model.terms:
            matrix[0, model.position(term)] = (1 - found.factor) * value
    model = model.with_state(matrix @ model.state, matrix @ model.covariance_matrix @ matrix.T)

    learnt = 1 / (1 + (found.error / _HISTORY_ERROR) ** 2)
    tested = Tested(
        "nudges" if learnt >= MOSTLY else "both" if learnt >= 1 - MOSTLY else "history",
        history,
        history * found.estimate,
        abs(history) * found.error,
        found.factor,
        # Weak evidence moves nothing, and adds no doubt either.
        min(found.error, abs(found.factor - 1)) / found.factor,
    )
    elasticity = model.estimate.elasticity
    margin = float(
        np.hypot(model.estimate.elasticity_high - elasticity, Z_95 * elasticity * tested.factor_doubt)
    )
    return replace(
        model,
        tested=tested,
        estimate=replace(
            model.estimate, elasticity_low=elasticity - margin, elasticity_high=elasticity + margin
        ),
        shared_doubt=None if model.shared_doubt is None else model.shared_doubt * found.factor,
    )
