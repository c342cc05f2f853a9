"""What the job runs on: the Spark session, jars, threads, compiling, progress and output files."""
