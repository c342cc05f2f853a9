import logging
import re
import sys
import time

from edf_spark.runtime import progress
from edf_spark.runtime.progress import Stopwatch

SHARE_AND_REST = r"00:\d\d so far; step 1 is \d+% done \|.{24}\| 00:\d\d left"


def run_slow_stage(spark):
    with Stopwatch().stage("slow"):
        spark.sparkContext.parallelize(range(20), 20).foreach(lambda _: time.sleep(0.35))


def test_long_stage_shows_its_share_and_what_remains(spark, monkeypatch, caplog, capsys):
    caplog.set_level(logging.INFO, "edf_spark")
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    run_slow_stage(spark)
    shown = capsys.readouterr().err
    assert re.search(SHARE_AND_REST, shown)
    assert re.search(r"\r +\r$", shown), "the bar is wiped"


def test_a_log_gets_lines_and_no_bar(spark, monkeypatch, caplog, capsys):
    caplog.set_level(logging.INFO, "edf_spark")
    monkeypatch.setattr(progress, "_LINE_SECONDS", 1)
    run_slow_stage(spark)
    assert re.search(SHARE_AND_REST, caplog.text)
    assert capsys.readouterr().err == ""
