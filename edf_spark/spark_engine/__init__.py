"""The `applyInPandas` glue between Spark and the Spark-free `demand` and `pricing` packages."""
