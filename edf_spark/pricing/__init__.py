"""What one product should cost: ladder, rules, MILP and reasons. Nothing here imports Spark."""
