"""The Spark session: the one that is already there, or a quiet local one with Delta."""

import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlparse

from pyspark import SparkConf, SparkContext
from pyspark.sql import SparkSession

from edf_spark.errors import EdfError
from edf_spark.runtime.class_archive import ClassArchive
from edf_spark.runtime.jars import cache_folder, delta_jars, require_java

DELTA_CONF = {
    "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
    "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
}

# Results must not depend on how a shared session was set up.
_JOB_CONF = {
    # The JVM never compiles a longer method, and typing a row would make one.
    "spark.sql.codegen.hugeMethodLimit": "8000",
    "spark.sql.session.timeZone": "UTC",
    "spark.sql.legacy.timeParserPolicy": "CORRECTED",
    "spark.sql.sources.partitionOverwriteMode": "static",
    "spark.sql.legacy.javaCharsets": "true",  # Spark 4 otherwise refuses Windows code pages
    "spark.sql.legacy.parquet.nanosAsLong": "true",  # pandas writes nanoseconds, which Spark cannot read
    "spark.sql.execution.arrow.pyspark.enabled": "true",  # a small pandas frame then needs no Python worker
    "spark.sql.variable.substitute": "false",
    "spark.sql.optimizer.canChangeCachedPlanOutputPartitioning": "true",  # or a few cached rows cost many tasks
    "spark.sql.requireAllClusterKeysForCoPartition": "false",  # rows shuffled by product can be joined by day
}


# On little data, compiling and re-planning queries costs more than it saves.
_SMALL_DATA_CONF = {
    "spark.sql.codegen.wholeStage": "false",
    "spark.sql.codegen.factoryMode": "NO_CODEGEN",
    "spark.sql.adaptive.enabled": "false",
    "spark.sql.constraintPropagation.enabled": "false",
    "spark.sql.shuffle.partitions": "1",
}
# With Java's default collector and room for classes, a large load takes half as long again.
_JAVA = "-XX:+UseParallelGC -XX:MetaspaceSize=512m"
_JAVA += " -XX:ReservedCodeCacheSize=512m"  # or compiled queries push each other out
# The optimising compiler waits for code that handles rows. That which plans queries would never repay it.
_JAVA += " -XX:Tier4InvocationThreshold=100000 -XX:Tier4MinInvocationThreshold=12000"
_JAVA += " -XX:Tier4CompileThreshold=300000 -XX:Tier4BackEdgeThreshold=200000"
_SMALL_DATA_JAVA = "-XX:TieredStopAtLevel=1"  # a small run never repays that compiler


def get_spark(*, small_data: bool = False, classes: ClassArchive | None = None) -> SparkSession:
    """The active session, else that of spark-submit or `SPARK_REMOTE`, else a new local one.

    With `small_data`, a new session is tuned to start quickly instead of to run fast.
    """
    if active := SparkSession.getActiveSession():
        return active
    if "SPARK_REMOTE" in os.environ:
        return SparkSession.builder.getOrCreate()
    if "PYSPARK_GATEWAY_PORT" in os.environ:
        return _submitted_spark()
    return _local_spark(small_data, classes or ClassArchive())


def default_filesystem(spark: SparkSession) -> str | None:
    """The scheme that a bare path has, such as `file`; None on Spark Connect, whose files are elsewhere."""
    if type(spark).__module__.startswith("pyspark.sql.connect"):
        return None
    return spark.sparkContext._jsc.hadoopConfiguration().get("fs.defaultFS").partition(":")[0]


def local_path(spark: SparkSession, location: str) -> str | None:
    """The absolute path, if both this process and Spark see it on their own file system."""
    filesystem, uri = default_filesystem(spark), re.match(r"([a-zA-Z][\w+.-]*):/", location)
    if filesystem is None or (uri[1].lower() if uri else filesystem) != "file":
        return None
    return str(Path(unquote(urlparse(location).path) if uri else location).expanduser().absolute())


def literal_path(path: str) -> str:
    """Escaped, because Spark reads every path as a glob."""
    return re.sub(r"([\[\]{}*?\\])", r"\\\1", path)


def core_count(spark: SparkSession) -> int | None:
    """The cores that Spark can use now; None on Spark Connect, which does not say."""
    return spark.sparkContext.defaultParallelism if default_filesystem(spark) else None


@contextmanager
def job_settings(spark: SparkSession) -> Iterator[None]:
    """Apply the SQL settings that the job relies on, and hand the session back as it was."""
    # VACUUM starts this many tasks for every table, however small; the default is 10,000.
    conf = {
        **_JOB_CONF,
        "spark.sql.sources.parallelPartitionDiscovery.parallelism": str(core_count(spark) or 16),
    }
    before = {key: spark.conf.get(key, None) for key in conf if spark.conf.isModifiable(key)}
    for key in before:
        spark.conf.set(key, conf[key])
    try:
        yield
    finally:
        for key, value in before.items():
            if value is None:
                spark.conf.unset(key)
            else:
                spark.conf.set(key, value)


def _submitted_spark() -> SparkSession:
    """What spark-submit was given wins. Delta's settings and jars are added only where it left them out."""
    SparkContext._ensure_initialized()
    jvm: Any = SparkContext._jvm
    given = SparkConf()
    is_local = given.get("spark.master", "local").startswith("local")
    defaults = {**DELTA_CONF, **(_one_machine_conf(os.cpu_count() or 1) if is_local else {})}
    conf: dict[str, Any] = {key: value for key, value in defaults.items() if not given.contains(key)}
    if not jvm.org.apache.spark.util.Utils.classIsLoadable(DELTA_CONF["spark.sql.extensions"]):
        jars = [jar.as_uri() for jar in delta_jars()]
        for jar in jars:
            jvm.Thread.currentThread().getContextClassLoader().addURL(jvm.java.net.URL(jar))
        conf["spark.jars"] = ",".join(filter(None, [given.get("spark.jars", ""), *jars]))
    if not given.contains("spark.log.level"):
        conf["spark.log.level"] = os.environ.get("EDF_SPARK_LOG", "error").upper()
    return SparkSession.builder.config(map=conf).getOrCreate()


def _one_machine_conf(cores: int) -> dict[str, str]:
    return {
        "spark.sql.shuffle.partitions": str(32 * cores),  # adaptive execution merges those not needed
        "spark.sql.adaptive.advisoryPartitionSizeInBytes": "4m",  # so that sums by key stay in the CPU's cache
        "spark.databricks.delta.snapshotPartitions": "1",
        "spark.databricks.delta.allFilesInCrc.enabled": "false",  # a Spark job for each new table
        "spark.sql.codegen.cache.maxEntries": "1000",
        "spark.sql.icu.caseMappings.enabled": "false",  # as in Spark 3.5; its tables take seconds to load
        "spark.python.sql.dataFrameDebugging.enabled": "false",
        "spark.sql.dataFrameQueryContext.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
    }


def _local_spark(small_data: bool, classes: ClassArchive) -> SparkSession:
    java = require_java()
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    for threads in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(threads, "1")
    cores = int(os.environ.get("EDF_CORES") or os.cpu_count() or 1)
    log_settings = Path(__file__).with_name("log4j2.properties").as_uri()
    jars = delta_jars()
    java_options = f"{_JAVA} {_SMALL_DATA_JAVA * small_data} {classes.java_options(java, jars)}"
    conf: dict[str, Any] = {
        **DELTA_CONF,
        "spark.driver.memory": os.environ.get("EDF_DRIVER_MEMORY", "4g"),
        "spark.driver.extraClassPath": os.pathsep.join(str(jar) for jar in jars),
        "spark.driver.extraJavaOptions": f"-Dlog4j2.configurationFile={log_settings} {java_options}",
        "spark.sql.warehouse.dir": str(cache_folder() / "spark-warehouse"),
        # Delta's default is as safe on a local disk, but Hadoop starts 16 `readlink` processes for each commit of it.
        "spark.delta.logStore.file.impl": "io.delta.storage.LocalLogStore",
        "spark.ui.enabled": "false",
        # Spark spells out every query's plan for that UI all the same.
        "spark.sql.ui.explainMode": "simple",
        **_one_machine_conf(cores),
        **(_SMALL_DATA_CONF if small_data else {}),
    }
    with _quiet_child_processes():
        return (
            SparkSession.builder.master(f"local[{cores}]").appName("edf-spark").config(map=conf).getOrCreate()
        )


@contextmanager
def _quiet_child_processes() -> Iterator[None]:
    """The JVM inherits standard error and greets on it. What it says is shown only if it fails to start."""
    if os.environ.get("EDF_SPARK_LOG"):
        yield
        return
    with tempfile.TemporaryFile("w+", errors="replace") as said:
        saved = os.dup(2)
        os.dup2(said.fileno(), 2)
        try:
            yield
        except Exception as error:
            said.seek(0)
            raise EdfError(f"Spark did not start: {said.read()[-2000:].strip() or error}") from error
        finally:
            os.dup2(saved, 2)
            os.close(saved)
