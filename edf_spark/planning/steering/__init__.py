"""Meet the goals of a whole zone: each plan offers lower prices, and one model chooses among all offers."""
