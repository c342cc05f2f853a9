"""spark-submit entry point. It takes the flags of `edf run`."""

import sys

from edf_spark.cli import main

if __name__ == "__main__":
    sys.exit(main(["run", *sys.argv[1:]]))
