"""Imports point down only, and docs/architecture.md lists the layers in their order."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "edf_spark"
LAYERS = re.findall(
    r"^\| `(\w+)(?:/|\.py)` \|.*\| (yes|no) \|$", (ROOT / "docs" / "architecture.md").read_text(), re.M
)
ORDER = [name for name, _ in LAYERS]


def imports(path):
    """Also those inside functions, and those that `import_module` names."""
    text = path.read_text(encoding="utf-8")
    yield from re.findall(r'import_module\("([\w.]+)"', text)
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def modules():
    for path in PACKAGE.rglob("*.py"):
        if (layer := path.relative_to(PACKAGE).parts[0].removesuffix(".py")) in ORDER:
            yield layer, path


def test_the_docs_list_every_layer():
    found = {path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")}
    assert sorted(ORDER) == sorted(found - {"__init__", "__main__"})


def test_no_import_points_upward():
    upward = [
        f"{path.relative_to(ROOT)} imports {name}"
        for layer, path in modules()
        for name in imports(path)
        if name.startswith("edf_spark.") and name.split(".")[1] not in ORDER[ORDER.index(layer) :]
    ]
    assert upward == []


def test_layers_without_spark_do_not_import_it():
    plain = {name for name, spark in LAYERS if spark == "no"}
    assert {"planning", "catalog", "pricing", "demand"} <= plain
    paths = [
        path
        for name in (*plain, "engines/in_pandas", "publishing/write_back")
        for path in (PACKAGE / name).rglob("*.py")
    ]
    assert [path for path in paths if "pyspark" in " ".join(imports(path))] == []


def test_no_step_after_the_fit_assigns_to_an_attribute():
    assigned = [
        f"{path.name}: {ast.unparse(node)}"
        for path in (PACKAGE / "planning").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and ast.unparse(node.value) != "self"
    ]
    assert assigned == []
