"""From a run's plans to its result tables, its summary and `current_prices`."""
