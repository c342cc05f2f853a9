"""Real servers on loopback, and installs into empty environments."""

import os
import re
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest

from edf_spark.runtime.jars import delta_jars, spark_home
from edf_spark.runtime.session import DELTA_CONF

pytestmark = pytest.mark.long

ROOT = Path(__file__).parents[2]
LOOPBACK = {"SPARK_LOCAL_IP": "127.0.0.1", "SPARK_HOME": str(spark_home())}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def await_text(process, pattern, times=1):
    deadline = time.monotonic() + 600
    while len(re.findall(pattern, process.log.read_text())) < times:
        assert process.poll() is None and time.monotonic() < deadline, process.log.read_text()[-5000:]
        time.sleep(0.1)


def succeeds(process):
    assert process.wait() == 0, process.log.read_text()[-5000:]
    return process.log.read_text()


def with_delta(*settings):
    conf = [*(f"{key}={value}" for key, value in DELTA_CONF.items()), "spark.ui.enabled=false", *settings]
    conf += ["spark.sql.shuffle.partitions=2", "spark.databricks.delta.snapshotPartitions=1"]
    return [
        "--jars",
        ",".join(map(str, delta_jars())),
        *(part for setting in conf for part in ("--conf", setting)),
    ]


@pytest.fixture(scope="module")
def dist(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    subprocess.run(
        [ROOT / "scripts" / "package", folder], check=True, env=os.environ | {"EDF_PYTHON": sys.executable}
    )
    return folder


def test_standalone_cluster_that_loses_an_executor(start, dist, first_run, assert_equals_clean, tmp_path):
    """The workers' own Python has none of the code: it can only come from the archive."""
    spark_class, port = spark_home() / "bin" / "spark-class", free_port()
    address = ("--host", "127.0.0.1", "--webui-port", 0)
    master = start(spark_class, "org.apache.spark.deploy.master.Master", *address, "--port", port, **LOOPBACK)
    await_text(master, "elected leader")
    url, size = f"spark://127.0.0.1:{port}", ("--cores", 1, "--memory", "2g")
    workers = [
        start(
            spark_class,
            "org.apache.spark.deploy.worker.Worker",
            *address,
            *size,
            "--work-dir",
            tmp_path / name,
            url,
            **LOOPBACK,
        )
        for name in ("one", "two")
    ]
    await_text(master, "Registering worker", times=2)

    job = start(
        *(
            spark_home() / "bin" / "spark-submit",
            "--master",
            url,
            "--archives",
            f"{dist}/environment.tar.gz#environment",
        ),
        *with_delta("spark.driver.host=127.0.0.1"),
        *(ROOT / "jobs" / "run_pipeline.py", *first_run.flags(tmp_path / "w"), "--set", "run.partitions=2"),
        PYSPARK_DRIVER_PYTHON=str(dist / "environment" / "bin" / "python"),
        PYSPARK_PYTHON="./environment/bin/python",
        **LOOPBACK,
    )
    await_text(job, "Fitting demand models")
    time.sleep(3)
    (executor,) = (child for child in psutil.Process(workers[0].pid).children() if child.name() == "java")
    executor.send_signal(signal.SIGKILL)
    assert "Lost executor" in succeeds(job)
    assert_equals_clean(tmp_path / "w", first_run)


def test_plain_spark_submit_finds_delta_itself(start, first_run, assert_equals_clean, tmp_path):
    submit = (spark_home() / "bin" / "spark-submit", ROOT / "jobs" / "run_pipeline.py")
    succeeds(start(*submit, *first_run.flags(tmp_path / "w"), PYSPARK_PYTHON=sys.executable, **LOOPBACK))
    assert_equals_clean(tmp_path / "w", first_run)


def test_spark_connect_with_a_catalog_schema_and_two_first_runs_at_once(
    start, driver, first_run, assert_equals_clean, tmp_path
):
    port = free_port()
    settings = (f"spark.connect.grpc.binding.port={port}", "spark.connect.grpc.binding.address=127.0.0.1")
    server = start(
        *(
            spark_home() / "bin" / "spark-submit",
            "--class",
            "org.apache.spark.sql.connect.service.SparkConnectServer",
        ),
        *(
            *with_delta(*settings, f"spark.sql.warehouse.dir={tmp_path}"),
            "--master",
            "local[2]",
            "spark-internal",
        ),
        PYSPARK_PYTHON=sys.executable,
        **LOOPBACK,
    )
    await_text(server, "Spark Connect server started")
    remote = {"SPARK_REMOTE": f"sc://127.0.0.1:{port}", "EDF_DEBUG": "1"}
    jobs = [driver("run", *first_run.flags("catalog:shop"), **remote) for _ in range(2)]
    assert sorted(job.wait() for job in jobs) == [0, 1], [job.log.read_text()[-3000:] for job in jobs]
    assert "another run is using" in max(jobs, key=lambda job: job.returncode).log.read_text()
    assert_equals_clean(tmp_path / "shop.db", first_run)

    (tmp_path / "scenario.csv").write_text("product_id,date,price\nP00000,2025-10-01,20\n")
    succeeds(
        driver(
            "forecast",
            "--warehouse",
            "shop",
            "--scenario",
            tmp_path / "scenario.csv",
            "--output",
            "out.csv",
            **remote,
        )
    )
    assert pd.read_csv(tmp_path / "out.csv")["demand"].item() > 0
    assert "report.html" in succeeds(driver("report", "--warehouse", "shop", **remote))
    assert "published to current_prices" in succeeds(
        driver("run", *first_run.flags(tmp_path / "by-path"), **remote)
    )


@pytest.fixture
def install(start, tmp_path):
    def into_empty_environment(*requirements):
        succeeds(start(sys.executable, "-m", "venv", tmp_path / "venv"))
        succeeds(start(tmp_path / "venv" / "bin" / "pip", "install", *requirements))
        return tmp_path / "venv" / "bin"

    return into_empty_environment


def test_spark_3_5_with_delta_3_3(start, install):
    programs = install("pyspark==3.5.7", "delta-spark==3.3.2", "pytest", "playwright", ROOT)
    names = ["test_pipeline.py", "test_zones.py", "ingest", "queries", "commands"]
    names += ["price_tests/test_through_spark.py", "operations/test_failure.py"]
    tests = [ROOT / "tests" / name for name in names]
    options = ("-q", "--tb=short", "-p", "no:cacheprovider")
    print(succeeds(start(programs / "python", "-m", "pytest", *options, *tests)))


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_demo_runs_once_installed(start, install, request, tmp_path, origin):
    source = (
        f"git+{ROOT.as_uri()}" if origin == "git" else next(request.getfixturevalue("dist").glob("*.whl"))
    )
    assert "published to current_prices" in succeeds(start(install(source) / "edf", "demo"))
    assert "Price plan" in (tmp_path / "edf-demo" / "report.html").read_text(encoding="utf-8")


def test_only_a_whole_run_leaves_javas_classes_and_the_next_uses_them(
    driver, first_run, assert_equals_clean, tmp_path
):
    def run(name, *flags):
        job = driver("run", *first_run.flags(tmp_path / name), *flags, **environment)
        return job.wait(), "Saving Java's classes" in job.log.read_text(), sorted(cache.glob("classes/*"))

    cache, loaded = tmp_path / "a cache", tmp_path / "loaded.txt"
    environment = {
        "EDF_CACHE": str(cache),
        "EDF_DELTA_JARS": str(delta_jars()[0].parent),
        "_JAVA_OPTIONS": f"-Xlog:class+load:file={loaded}::filecount=0",
    }
    assert run("refused", "--as-of", "2001-01-01") == (2, False, [])
    status, is_saved, (archive,) = run("first")
    assert (status, is_saved, run("second")) == (0, True, (0, False, [archive]))
    assert "org.apache.spark.SparkContext source: shared objects file" in loaded.read_text()
    assert_equals_clean(tmp_path / "second", first_run)
