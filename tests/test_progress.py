import logging
import re
import time

from edf_spark.runtime import meter
from edf_spark.runtime.progress import Stopwatch


def test_long_stage_shows_its_share_and_what_remains(spark, monkeypatch, caplog, capsys):
    caplog.set_level(logging.INFO, "edf_spark")
    monkeypatch.setattr(meter, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(meter, "on_terminal", lambda: True)
    with Stopwatch().stage("slow"):
        spark.sparkContext.parallelize(range(20), 20).foreach(lambda _: time.sleep(0.35))
    shown = capsys.readouterr().err
    assert re.search(r"\[#+-*\] \d+ s so far; step 1 is \d+% done, about \d+ s left", shown)
    assert shown.endswith(meter.CLEAR_LINE)
