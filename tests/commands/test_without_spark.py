"""The commands that only look give the same with no JVM as through Spark."""

import os
import subprocess
import sys

import pytest

from tests.looking import assert_same_without_spark


def test_output_equals_sparks(edf, nightly, monkeypatch, tmp_path):
    questions = [("--competitor-change", "-0.05", "--sell-through", "0.5", "--product", "00123")]
    assert_same_without_spark(edf, nightly.warehouse, monkeypatch, tmp_path, questions)


@pytest.mark.parametrize("command", ["export", "review", "report", "whatif"])
def test_no_java_is_needed(finished, tmp_path, command):
    environment = {key: value for key, value in os.environ.items() if not key.startswith("PYSPARK")}
    arguments = [
        sys.executable,
        "-m",
        "edf_spark",
        command,
        "--warehouse",
        finished.warehouse,
        "--output",
        "out",
    ]
    done = subprocess.run(
        arguments,
        cwd=tmp_path,
        env=environment | {"JAVA_HOME": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and (tmp_path / "out").stat().st_size, done.stderr
