from pathlib import Path

import pytest

SHARED_DATA = Path(__file__).parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def spark():
    from edf_spark.session import get_spark, job_settings

    session = get_spark()
    with job_settings(session):
        yield session


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the public retail data is not in ../shared/data")
    return SHARED_DATA
