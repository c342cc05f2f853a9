import os
import shutil
import tempfile
from pathlib import Path

import pandas as pd
import pytest
from deltalake import DeltaTable
from playwright.sync_api import sync_playwright

import edf_spark
from scripts.simulation.shop import ShopDesign, simulate_shop

SHARED_DATA = Path(__file__).parents[2] / "shared" / "data"
AWKWARD_IDS = {
    "P00000": "00123",
    "P00001": "=1+1",
    "P00002": "<script>alert(1)</script>",
    "P00003": "o'x`${a}\\",
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "spark" in item.fixturenames:
            item.add_marker("spark")


@pytest.fixture(scope="session")
def spark():
    from edf_spark.runtime.session import get_spark, job_settings

    with pytest.MonkeyPatch.context() as environment:
        # This session lives long enough to repay the optimising compiler, which one small run does not.
        environment.setenv("_JAVA_OPTIONS", "-XX:TieredStopAtLevel=4 -Xmn1g")
        session = get_spark(small_data=True)
    with job_settings(session):
        yield session


@pytest.fixture
def generated_code(spark):
    """The shared session interprets its queries; a run on large data compiles them."""
    compiled = {"spark.sql.codegen.wholeStage": "true", "spark.sql.codegen.factoryMode": "FALLBACK"}
    before = {key: spark.conf.get(key) for key in compiled}
    for key, value in compiled.items():
        spark.conf.set(key, value)
    yield
    for key, value in before.items():
        spark.conf.set(key, value)


@pytest.fixture(scope="session")
def far(spark):
    """A path's address on a file system that only Spark can read, as HDFS or S3 is."""
    root = Path(tempfile.gettempdir()).resolve()
    spark.sparkContext._jsc.hadoopConfiguration().set("fs.viewfs.mounttable.far.link./data", root.as_uri())
    return lambda path: f"viewfs://far/data/{path.relative_to(root)}"


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the public retail data is not in ../shared/data")
    return SHARED_DATA


@pytest.fixture(scope="session")
def cases():
    if not (folder := SHARED_DATA.with_name("cases")).is_dir():
        pytest.skip("the small sales files are not in ../shared/cases")
    return folder


@pytest.fixture(scope="session")
def read():
    """Tables are read by the `deltalake` package, which shares no code with Spark."""

    def table(warehouse, name, run_id=None):
        rows = DeltaTable(Path(warehouse) / name).to_pandas()
        rows = rows[rows["run_id"] == run_id] if run_id else rows
        keys = [
            key
            for key in ("number", "product_id", "zone", "model_version", "date", "period", "price")
            if key in rows
        ]
        return rows.sort_values(keys, ignore_index=True)

    return table


@pytest.fixture(scope="session")
def shop():
    """Eight products, half with ids that would break careless SQL, CSV or HTML, and one that sold briefly, long ago."""
    inputs = simulate_shop(ShopDesign(products=8, days=420, units_per_day=(12.0, 4.0))).inputs
    inputs = {name: rows.replace({"product_id": AWKWARD_IDS}) for name, rows in inputs.items()}
    sales = inputs["transactions"]
    inputs["transactions"] = sales[
        (sales["product_id"] != "P00007") | (pd.to_datetime(sales["timestamp"]) < "2024-08-20")
    ]
    inputs["products"].loc[0, "name"] = "</script><img src=x onerror=alert(1)>"
    return inputs


@pytest.fixture(scope="session")
def shop_files(shop, tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    for name, rows in shop.items():
        rows.to_csv(folder / f"{name}.csv", index=False)
    with (folder / "transactions.csv").open("a") as file:
        file.write("P00004,2025-09-01 10:00:00,many,5.00\n")
    return {name: folder / f"{name}.csv" for name in shop}


@pytest.fixture(scope="session")
def finished(spark, shop_files, tmp_path_factory):
    """A finished run, shared by every test that only reads."""
    return edf_spark.run(tmp_path_factory.mktemp("finished") / "ware house", **shop_files)


@pytest.fixture(scope="session")
def earlier(spark, shop, tmp_path_factory):
    """A run on shuffled, differently partitioned inputs that end two weeks sooner."""

    def until_then(rows):
        when = next((column for column in ("timestamp", "date") if column in rows), None)
        rows = rows[pd.to_datetime(rows[when]) < "2025-09-15"] if when else rows
        return rows.sample(frac=1, random_state=1)

    inputs = {name: until_then(rows) for name, rows in shop.items()}
    settings = edf_spark.load_settings(overrides={"run.partitions": 3})
    with pytest.MonkeyPatch.context() as patch:  # it keeps totals of its sales, as a large shop does
        patch.setattr("edf_spark.engines.on_spark.queries.sales_totals.MANY_LINES", 0)
        return edf_spark.run(tmp_path_factory.mktemp("earlier"), **inputs, settings=settings)


@pytest.fixture(scope="session")
def nightly(earlier, shop_files, tmp_path_factory):
    """The run after that one, on the longer exports."""
    return edf_spark.run(
        shutil.copytree(earlier.warehouse, tmp_path_factory.mktemp("nightly") / "w"), **shop_files
    )


@pytest.fixture
def warehouse(finished, tmp_path):
    """A copy of the `finished` warehouse, to write to."""
    return shutil.copytree(finished.warehouse, tmp_path / "warehouse")


@pytest.fixture
def edf(spark, capsys):
    """The command, in this process: its exit status and all that it printed."""
    from edf_spark.cli import main

    def command(*arguments):
        status = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return status, printed.out + printed.err

    return command


@pytest.fixture(scope="module")
def browser():
    names = (os.environ.get("EDF_CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("Chromium is not on PATH; EDF_CHROMIUM can name it")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser):
    """Fails the test on any console message, script error, dialog or request beyond the file."""
    page, trouble = browser.new_page(), []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", trouble.append)
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.url.startswith("file:") or trouble.append(request.url))
    yield page
    page.close()
    assert trouble == []
