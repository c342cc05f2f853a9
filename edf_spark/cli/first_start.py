"""Do at set-up what the first run would otherwise wait for: fetch the jars and compile the kernels."""

import sys
from importlib import import_module

from edf_spark.errors import EdfError
from edf_spark.runtime.jars import delta_jars, require_java
from edf_spark.runtime.parallel import in_parallel


def _compile() -> None:
    import_module("edf_spark.demand.fitting.variances")
    import_module("edf_spark.demand.cleaning.offered")
    import_module("edf_spark.pricing.optimiser.search")


if __name__ == "__main__":
    try:
        require_java()
        in_parallel([delta_jars, _compile])
    except EdfError as error:
        sys.exit(f"edf: {error}")
