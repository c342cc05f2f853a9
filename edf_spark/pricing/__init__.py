"""What a product should cost: its rules, its ladder of prices, the optimiser and the reasons. No Spark."""
