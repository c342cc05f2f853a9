"""The same steps on pandas frames, with no Spark: for notebooks, benchmarks and checks."""
