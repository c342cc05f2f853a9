"""Which days of a history say something about demand, and at which price."""
