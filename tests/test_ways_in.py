import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import edf_spark

ROOT = Path(__file__).parents[1]


def python(*arguments, **environment):
    return subprocess.run(
        [sys.executable, *arguments], env=os.environ | environment, capture_output=True, text=True
    )


def test_maths_loads_without_spark():
    program = "import sys, edf_spark.pricing.optimiser.planner, edf_spark.demand.fitting.fit; edf_spark.run_in_pandas"
    program += "; print('pyspark' in sys.modules)"
    assert python("-c", program).stdout == "False\n"


def test_every_public_name_exists():
    assert all(getattr(edf_spark, name).__name__ == name for name in edf_spark.__all__)


def test_job_takes_the_flags_of_run_and_exits_2_on_a_bad_setting():
    done = python(ROOT / "jobs" / "run_pipeline.py", "--warehouse", "w", "--set", "model.knid=paper")
    assert (done.returncode, done.stderr) == (
        2,
        "edf: unknown setting model.knid: did you mean model.kind?\n",
    )


@pytest.mark.parametrize(
    ("variable", "value", "advice"),
    [("JAVA_HOME", "{}", "install Java 17"), ("EDF_MAVEN_REPOSITORY", "file://{}", "EDF_DELTA_JARS")],
)
def test_missing_java_or_jars_get_one_line(tmp_path, variable, value, advice):
    environment = {variable: value.format(tmp_path), "EDF_CACHE": str(tmp_path), "EDF_DELTA_JARS": ""}
    done = python("-m", "edf_spark", "run", "--warehouse", tmp_path / "w", **environment)
    assert done.returncode == 1
    assert re.fullmatch(rf"(Fetching.*\n)?edf: .*{advice}.*\n", done.stderr)
