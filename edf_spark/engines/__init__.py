"""What carries out a run's steps, on Spark or in pandas, and the order of those steps."""
