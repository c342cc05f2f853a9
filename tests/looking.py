"""Run the commands that only look through both readers."""

import json
import re

import pandas as pd
import pytest

from edf_spark.engines.opening import without_spark


def assert_same_without_spark(edf, warehouse, monkeypatch, folder, questions=((),)):
    for command in (("export",), ("review",), ("report",), *(("whatif", *flags) for flags in questions)):
        outputs = []
        for reader in ("local", "spark"):
            with monkeypatch.context() as patch:
                patch.setenv("EDF_READER", reader)
                assert bool(without_spark(str(warehouse))) == (reader == "local")
                outputs.append(folder / f"{reader}.csv")
                status, said = edf(*command, "--warehouse", warehouse, "--output", outputs[-1])
                assert status == 0, said
        if command[0] == "whatif":
            pd.testing.assert_frame_equal(*map(pd.read_csv, outputs), rtol=1e-9)
        elif command[0] == "report":
            local, spark = (dict(_leaves(_data(path))) for path in outputs)
            assert local == pytest.approx(spark, abs=2e-4)
        else:
            assert outputs[0].read_bytes() == outputs[1].read_bytes()


def _data(report):
    return json.loads(re.search('id="data">(.*?)</script>', report.read_text("utf-8"))[1])


def _leaves(value, path=""):
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(inner, f"{path}/{key}")
    else:
        yield path, value
