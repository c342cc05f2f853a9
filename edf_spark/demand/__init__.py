"""How one product sells: eligibility, cleaning, model, forecast and metrics. Nothing here imports Spark."""
