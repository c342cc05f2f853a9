"""Find Java and the Delta jars for a local Spark, fetching the jars once."""

import os
import re
import shutil
import subprocess
import tempfile
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from xml.sax.saxutils import quoteattr

import pyspark

from edf_spark.errors import EdfError
from edf_spark.runtime.progress import log

_MIN_JAVA = 17
_FETCH_TIMEOUT_SECONDS = 900


def cache_folder() -> Path:
    if folder := os.environ.get("EDF_CACHE"):
        return Path(folder)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "edf-spark"


def spark_home() -> Path:
    return Path(os.environ.get("SPARK_HOME") or Path(pyspark.__file__).parent)


def require_java() -> str:
    """The path of a Java that can run Spark."""
    home = os.environ.get("JAVA_HOME")
    java = shutil.which(str(Path(home) / "bin" / "java") if home else "java")
    advice = (
        f"install Java {_MIN_JAVA} or later (for example openjdk-17-jre-headless), or set JAVA_HOME to it"
    )
    if java is None:
        raise EdfError(f"Java was not found{f' in JAVA_HOME={home}' if home else ''}: {advice}")
    found = re.search(r'version "(?:1\.)?(\d+)', java_banner(java))
    if not found or int(found[1]) < _MIN_JAVA:
        raise EdfError(f"{java} is {f'Java {found[1]}' if found else 'not a working Java'}: {advice}")
    return java


@cache
def java_banner(java: str) -> str:
    said = subprocess.run([java, "-version"], capture_output=True, text=True, check=False).stderr
    return re.sub(r".*Picked up .*\n", "", said)  # options from the environment


def delta_coordinate() -> str:
    """The Maven coordinate that matches the installed pyspark and delta-spark."""
    try:
        delta = version("delta-spark")
    except PackageNotFoundError:
        raise EdfError("Spark has no Delta Lake: give spark-submit its --packages or --jars") from None
    spark_major, spark_minor = pyspark.__version__.split(".")[:2]
    if spark_major == "3":
        return f"io.delta:delta-spark_2.12:{delta}"
    if delta.startswith("4.0."):
        return f"io.delta:delta-spark_2.13:{delta}"
    return f"io.delta:delta-spark_{spark_major}.{spark_minor}_2.13:{delta}"


def delta_jars() -> list[Path]:
    """The jars to add to Spark's class path: the user's own, none if Spark has Delta, else cached ones."""
    if own := os.environ.get("EDF_DELTA_JARS"):
        jars = sorted(Path(own).glob("*.jar"))
        if not jars:
            raise EdfError(f"EDF_DELTA_JARS={own} holds no jar: point it at a folder with the Delta jars")
        return jars
    if any((spark_home() / "jars").glob("delta-spark*.jar")):
        return []
    folder = cache_folder() / "jars" / delta_coordinate().replace(":", "-")
    if not folder.is_dir():
        _fetch(folder)
    return sorted(folder.glob("*.jar"))


def _fetch(folder: Path) -> None:
    log.info("Fetching the Delta jars (once)")
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch_name:
        scratch = Path(scratch_name)
        ivy = next((spark_home() / "jars").glob("ivy-*.jar"))
        command = [
            *(require_java(), f"-Divy.home={scratch}", "-jar", str(ivy), "-settings", _ivy_settings(scratch)),
            *(
                "-dependency",
                *delta_coordinate().split(":"),
                "-confs",
                "default",
                "-cache",
                str(scratch / "ivy"),
            ),
            *("-retrieve", f"{scratch}/all/[organisation]/[artifact]-[revision](-[classifier]).[ext]"),
        ]
        try:
            subprocess.run(command, capture_output=True, check=True, timeout=_FETCH_TIMEOUT_SECONDS)
        except subprocess.SubprocessError as error:
            raise EdfError(
                f"could not fetch {delta_coordinate()}: check the network, or set EDF_MAVEN_REPOSITORY to "
                "your Maven mirror, or EDF_DELTA_JARS to a folder that holds the jars"
            ) from error
        # Spark ships its own, differently versioned, copies of the other dependencies.
        (wanted := scratch / "wanted").mkdir()
        for organisation in ("io.delta", "io.unitycatalog"):
            for jar in (scratch / "all" / organisation).glob("*.jar"):
                jar.rename(wanted / jar.name)
        try:
            wanted.rename(folder)
        except OSError:
            if not folder.is_dir():  # otherwise another process fetched them first
                raise


def _ivy_settings(scratch: Path) -> str:
    """One plain resolver: Spark's default chain fails on a ~/.m2 that holds a POM without its jar."""
    if own := os.environ.get("EDF_IVY_SETTINGS"):
        return own
    mirror = os.environ.get("EDF_MAVEN_REPOSITORY")
    root = f" root={quoteattr(mirror)}" if mirror else ""
    path = scratch / "ivysettings.xml"
    path.write_text(
        '<ivysettings><settings defaultResolver="maven"/><resolvers>'
        f'<ibiblio name="maven" m2compatible="true"{root}/></resolvers></ivysettings>'
    )
    return str(path)
