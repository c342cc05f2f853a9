"""The steps carried out on Spark: batches of items through `applyInPandas`."""
