import sys

from edf_spark.cli import main

sys.exit(main())
