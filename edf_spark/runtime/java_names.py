"""Look each of Java's classes and static methods up once.

For every column that it builds, PySpark asks the JVM what `functions` is, and then what `col` is, before it calls.
"""

from typing import Any

from py4j.java_gateway import JavaClass, JavaMember, JVMView
from pyspark.sql import SparkSession


class _Class(JavaClass):
    def __getattr__(self, name: str) -> Any:
        if isinstance(found := super().__getattr__(name), JavaMember):  # a field's value may change
            setattr(self, name, found)
        return found


class _View(JVMView):
    def __getattr__(self, name: str) -> Any:
        if type(found := super().__getattr__(name)) is JavaClass:  # a package may turn out to be a class
            found.__class__ = _Class
            setattr(self, name, found)
        return found


def remember_java_names(spark: SparkSession) -> SparkSession:
    """Only for a session that the job started."""
    view: Any = spark.sparkContext._jvm
    view.__class__ = _View
    return spark
