from datetime import date

import pytest

from edf_spark import InputError, load_settings
from edf_spark.demand.calendar import holidays_between


@pytest.mark.parametrize(("region", "keeps_it"), [(None, True), ("ENG", True), ("SCT", False)])
def test_easter_monday_in_britain(region, keeps_it):
    calendar = load_settings(overrides={"calendar.country": "GB", "calendar.subdivision": region}).calendar
    assert (date(2024, 4, 1) in holidays_between(calendar, date(2024, 1, 1), date(2024, 12, 31))) == keeps_it


def test_unknown_region_is_refused_with_the_known_ones():
    with pytest.raises(InputError, match="ENG, NIR, SCT, WLS"):
        load_settings(overrides=["calendar.country=GB", "calendar.subdivision=Kent"])
