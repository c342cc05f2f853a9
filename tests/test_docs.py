"""The examples of the README and the docs, run as they are written."""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import edf_spark
from edf_spark.demand.priors import PRIORS, Term
from tests.doc_examples import ROOT, blocks, commands

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.fixture
def desk(tmp_path, monkeypatch, shop_files):
    """A folder with the files that the examples name."""
    monkeypatch.chdir(tmp_path)
    Path("exports").mkdir()
    for name, source in {
        "sales": "transactions",
        "exports/sales": "transactions",
        "products": "products",
        "stock": "inventory",
    }.items():
        shutil.copy(shop_files[source], f"{name}.csv")
    Path("conf").symlink_to(ROOT / "conf")
    return tmp_path


def test_demo_gives_what_the_readme_shows(edf, read, desk):
    status, said = edf(*commands("README.md")[0])
    assert status == 0 and "<html" in Path("edf-demo/report.html").read_text(), said
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    shown = re.findall(r"^\| ([^|]+) \| ((?:[\d.]+ \| ){5}).*`(\w+)` \|$", readme, re.MULTILINE)
    prices = read("edf-demo", "current_prices").pivot(index="product_id", columns="period", values="price")
    plans = read("edf-demo", "price_plans").merge(read("edf-demo", "products"), on="product_id")
    rows = {
        (
            plan.name,
            "".join(
                f"{price} | " for price in (plan.current_price, *prices.loc[plan.product_id, [1, 2, 5, 8]])
            ),
            plan.binding,
        )
        for plan in plans.itertuples()
    }
    assert len(shown) == 4 and set(shown) <= rows
    assert any(
        f'"{why}"' in " ".join(readme.split()) for why in read("edf-demo", "price_plans")["explanation"]
    )

    said = "".join(edf(*arguments)[1] for arguments in commands("docs/steer-the-shop.md"))
    (frontier,) = blocks("docs/steer-the-shop.md", "text")
    assert frontier in said and "shop_min_units = 1.05: planned at 1.05" in said


def test_readme_takes_own_data_to_prices(edf, desk):
    for arguments in commands("README.md")[1:]:
        status, said = edf(*arguments)
        assert status == 0, said
    assert pd.read_csv("prices.csv")["product_id"].nunique() == 7 and Path("report.html").exists()


def test_readme_example_in_python(generated_code, desk):
    (example,), names = blocks("README.md", "python"), {}
    exec(example, names)
    assert names["summary"].totals.priced == len(names["plans"]) == 7


def test_tutorial_gives_the_figures_that_it_explains(edf, read, desk):
    Path("docs").symlink_to(ROOT / "docs")
    for arguments in commands("docs/tutorial.md"):
        status, said = edf(*arguments)
        assert status == 0, said
    page = Path("docs/tutorial.md").read_text(encoding="utf-8")
    figures = re.findall(r"^\| `(\w+)\.(\w+)` \| (\S+) \|", page, re.MULTILINE)
    for table, column, shown in figures:
        rows = read("tea", table)
        row = rows[rows["product_id"] == "ASSAM" if "product_id" in rows else rows["category"].isna()].iloc[0]
        assert f"{row[column]:,.{len(shown.partition('.')[2])}f}" == shown, column
    plans = read("tea", "price_plans").set_index("product_id")
    assert len(figures) > 15 and f"> {plans['explanation']['ASSAM']}" in page
    assert set(pd.read_csv("tea.csv")["product_id"]) == {"ASSAM", "CHAI", "EARL", "MINT", "POT", "SENCHA"}
    assert plans["basis"][["ASSAM", "POT"]].tolist() == ["own", "similar"]


@pytest.mark.parametrize("page", ["set-prices", "run-every-night"])
def test_commands_of_the_docs(edf, finished, desk, page):
    """Those of price tests and zones need such a shop, and run in their own tests."""
    shutil.copytree(finished.warehouse, "W")
    Path("shop.toml").write_text(blocks("docs/set-prices.md", "toml")[0])
    for arguments in (found := commands(f"docs/{page}.md")):
        status, said = edf(*arguments)
        assert status == 0, said
    assert found


def test_settings_in_the_docs_apply_to_their_products(shop):
    examples = [block for page in PAGES for block in blocks(page, "toml")]
    for example in examples:
        rules = tomllib.loads(example)
        (category,) = rules["pricing"]["categories"]
        products = shop["products"].drop(columns=["unit_cost"] * ("assumed_margin" in example))
        inputs = shop | {"products": products.assign(category=category)}
        plans, plain = (
            edf_spark.run_in_pandas(**inputs, settings=edf_spark.load_settings(overrides=given))[
                "price_plans"
            ]
            for given in (rules, {})
        )
        assert "failed" not in set(plans["status"]) and not plans["explanation"].equals(plain["explanation"])
    assert len(examples) >= 3


@pytest.mark.long
# Three of the 11 juices were dearer within the last month, and with no cost those are left to the shop.
@pytest.mark.parametrize(("name", "priced"), [("b2w", 5), ("orange_juice", 8)])
def test_examples_on_public_data(edf, generated_code, read, shared_data, desk, name, priced):
    for file in (shared_data / name).iterdir():
        Path(file.name).symlink_to(file)
    comments = (ROOT / "conf" / "examples" / f"{name}.toml").read_text().replace("\\\n#", " ")
    arguments = shlex.split(re.search(r"scripts/edf (.*)", comments)[1])
    status, said = edf(*arguments)
    assert (status, "published to current_prices" in said) == (0, True), said
    assert read(arguments[2], "current_prices")["product_id"].nunique() >= priced
    if name == "orange_juice":  # it stood at 1.99 for six of the last seven weeks
        plans = read(arguments[2], "price_plans").set_index("product_id")
        assert (len(plans), plans.loc["Tree Fresh 64", "current_price"]) == (11, 1.99)


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def test_model_page_has_every_term_with_its_priors():
    names, shown = list(PRIORS), {}
    page = (ROOT / "docs" / "model.md").read_text(encoding="utf-8")
    for terms, *spreads in re.findall(
        r"^\| (`.*`) \|[^|]+\|([^|]+)\|([^|]+)\|([^|]+)\|$", page, re.MULTILINE
    ):
        places = [names.index(name) for name in re.findall(r"`(\w+)`", terms)]
        shown |= dict.fromkeys(
            names[places[0] : places[-1] + 1], Term(*map(float, " ".join(spreads).split()))
        )
    assert shown == PRIORS
