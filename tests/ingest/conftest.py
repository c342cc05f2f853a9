from contextlib import ExitStack

import pytest

from edf_spark import load_settings
from edf_spark.ingest.opening.sources import open_source
from edf_spark.ingest.staging import refusal, stage


@pytest.fixture
def typed(spark, tmp_path):
    def rows(source, *overrides, name="transactions", file="input.csv"):
        if isinstance(source, bytes):
            (tmp_path / file).write_bytes(source)
            source = tmp_path / file
        settings = load_settings(overrides=overrides)
        spelling, calendar = getattr(settings, name), settings.calendar
        with ExitStack() as cleanup:
            staged = stage(
                open_source(spark, name, source, spelling, calendar), None, spelling, calendar, cleanup
            )
            if error := refusal(staged, spelling):
                raise error
            return staged.rows.collect()

    return rows
