"""The review page in a real browser: what is downloaded is what is shown, and `edf plan` publishes just that."""

import shutil

import numpy as np
import pandas as pd
import pytest

import edf_spark
from scripts.simulation.chain import ChainDesign, simulate_chain

SALES_RATES = """() => [...document.querySelectorAll("#changes .decision")].map((cell) =>
    [cell.firstChild.ariaLabel,
     ...[...cell.querySelectorAll("select, input")].map((field) => (field.hidden ? "" : field.value))])"""
FILTERS = {
    "All changes": lambda decision: True,
    "Not decided here yet": lambda decision: decision is None,
    "Decided here": lambda decision: decision is not None,
}


@pytest.fixture(scope="module")
def waiting(spark, tmp_path_factory):
    """Two zones, with every change waiting, a control group, nudges and a floor."""
    chain = simulate_chain(ChainDesign(products=12, stores=2, units_per_day=10.0, premiums=(1.0, 1.2)))
    products = chain.products.assign(
        category=[f"C{place // 2}" for place in range(12)], name="Espresso, 1.5 kg"
    )
    products.loc[1:, "name"] = "Tea"
    rules = {
        "pricing.zone_by": "store",
        "review.mode": "all",
        "pricing.min_margin": 0.05,
        "pricing.min_gain": 0,
    }
    rules |= {"experiment.control_share": 0.2, "experiment.nudge": 0.02, "pricing.shop_max_mean_rise": "none"}
    folder, settings = tmp_path_factory.mktemp("deciding"), edf_spark.load_settings(overrides=rules)
    edf_spark.run(folder / "w", transactions=chain.store_totals(7), products=products, settings=settings)
    return folder / "w", edf_spark.write_report(folder / "w", folder / "report.html").as_uri()


class Reviewer:
    """With a mouse, or with the keyboard alone."""

    def __init__(self, page, has_mouse):
        self.page, self.has_mouse = page, has_mouse

    def reach(self, control):
        if self.has_mouse:
            return control.focus()
        element = control.element_handle()
        for _ in range(300):
            if not (place := element.evaluate("own => own.compareDocumentPosition(document.activeElement)")):
                return None
            self.page.keyboard.press("Shift+Tab" if place & 4 else "Tab")
        raise AssertionError(f"the keyboard cannot reach {control}")

    def press(self, name):
        button = self.page.locator("#changes button", has_text=name)
        self.reach(button)
        button.click(force=True) if self.has_mouse else self.page.keyboard.press("Enter")

    def choose(self, label, option):
        self.reach(control := self.page.get_by_label(label, exact=True))
        if self.has_mouse:
            return control.select_option(option)
        options = control.locator("option").all_text_contents()
        steps = options.index(option) - options.index(control.input_value())
        for _ in range(abs(steps)):
            self.page.keyboard.press("ArrowDown" if steps > 0 else "ArrowUp")
        return None

    def write(self, label, text):
        self.reach(control := self.page.get_by_label(label, exact=True))
        self.page.keyboard.press("Control+A")
        self.page.keyboard.type(text) if text else self.page.keyboard.press("Delete")
        if self.has_mouse:
            control.hover()
            self.page.mouse.wheel(0, 120)


@pytest.mark.parametrize(
    ("seed", "locale", "width", "has_mouse"),
    [
        pytest.param(0, "en-GB", 1400, True, marks=pytest.mark.long),
        (1, "de-DE", 390, True),
        (2, "de-DE", 1400, False),
        pytest.param(3, "en-US", 390, False, marks=pytest.mark.long),
    ],
)
def test_random_sessions(browser, waiting, edf, read, tmp_path, seed, locale, width, has_mouse):
    random, warehouse = np.random.default_rng(seed), shutil.copytree(waiting[0], tmp_path / "w")
    plans = read(warehouse, "price_plans").assign(
        whose=lambda rows: rows["product_id"] + " in " + rows["zone"]
    )
    listed = plans[plans["proposal"].notna() | plans["change_now"]].set_index("whose")
    assert 0 < listed["proposal"].count() < len(listed) and "control" in set(plans["status"])
    page = browser.new_context(locale=locale, viewport={"width": width, "height": 800}).new_page()
    page.on("pageerror", lambda error: pytest.fail(str(error)))
    page.goto(waiting[1])
    reviewer, view, words = Reviewer(page, has_mouse), "All changes", ""
    now, before = (
        dict.fromkeys(listed.index),
        [],
    )  # a decision is its verb, price and until, and whether by hand
    reviewer.choose("Show", view)

    actions = random.choice(["one"] * 6 + ["bulk"] * 2 + ["filter", "search", "undo", "reload"], 30).tolist()
    for action in [*actions, "reload", "one", "one", "one"]:
        shown = [row[0].removeprefix("Decision on ") for row in page.evaluate(SALES_RATES)]
        if action == "one" and shown:
            whose = str(random.choice(shown))
            verb = str(
                random.choice(["", "reject", "override", *["accept"] * pd.notna(listed["proposal"][whose])])
            )
            if verb == (now[whose] or [""])[0]:
                continue
            reviewer.choose(f"Decision on {whose}", verb)
            price = (
                round(listed["current_price"][whose] * random.uniform(1.01, 1.2), 2)
                if verb == "override"
                else None
            )
            until = str(random.choice(["", "2025-10-19"])) if verb in ("reject", "override") else ""
            if price:
                reviewer.write(
                    f"Price of {whose}", str(price).replace(".", "," if locale == "de-DE" else ".")
                )
            if verb in ("reject", "override"):
                reviewer.write(f"Until, for {whose}", until and "19.10.2025" if locale == "de-DE" else until)
            for state in (now, *before):
                state[whose] = (verb, price, until, True) if verb else None
        elif action == "bulk":
            verb, after = str(random.choice(["accept", "accept", "reject", "clear"])), dict(now)
            for whose, old in now.items():
                may = not (old and old[3]) and (verb == "reject" or pd.notna(listed["proposal"][whose]))
                if FILTERS[view](old) and words in whose and (may or verb == "clear"):
                    after[whose] = None if verb == "clear" else (verb, None, "", False)
            reviewer.press(f"{verb} all")
            before, now = [*before, now][-5:] if after != now else before, after
        elif action == "undo":
            reviewer.press("Undo")
            now = before.pop() if before else now
        elif action == "search":
            reviewer.write("Find changes", words := str(random.choice(["", "P0000", "P0001"])))
        elif action == "filter":
            reviewer.choose("Show", view := str(random.choice(list(FILTERS))))
        elif action == "reload":
            page.reload()
            reviewer.choose("Show", view := "All changes")
            words = ""

    expected = {whose: decision[:3] for whose, decision in now.items() if decision}
    page.reload()
    reviewer.choose("Show", "All changes")
    reviewer.press("Show more")
    assert expected == {
        label.removeprefix("Decision on "): (
            verb,
            float(price.replace(",", ".")) if price else None,
            until and "2025-10-19",
        )
        for label, verb, price, _, until in page.evaluate(SALES_RATES)
        if verb
    }
    with page.expect_download() as saved:
        reviewer.press(f"Download {len(expected)} decided")
    saved.value.save_as(tmp_path / "decisions.csv")
    page.context.close()
    given = pd.read_csv(tmp_path / "decisions.csv", dtype=str, keep_default_na=False).itertuples()
    assert {
        f"{r.product_id} in {r.zone}": (r.decision, float(r.price or 0) or None, r.until) for r in given
    } == expected

    status, said = edf("plan", "--warehouse", warehouse, "--decisions", tmp_path / "decisions.csv")
    assert status == 0 and len(read(warehouse, "decisions")) == len(expected), said
    feed = read(warehouse, "current_prices").query("period == 1")
    published = feed.set_index(feed["product_id"] + " in " + feed["zone"])["price"]
    for whose, plan in listed.iterrows():
        verb, price, _ = expected.get(whose, (None, None, None))
        if verb == "accept":  # and it may be nudged
            assert published[whose] == pytest.approx(plan["proposed_price"], rel=0.03), whose
        elif verb or plan["review"] == "waiting":
            assert published.get(whose, plan["current_price"]) == (price or plan["current_price"]), whose


def test_what_the_job_would_refuse_is_flagged_beside_its_field(page, waiting, read):
    plan = read(waiting[0], "price_plans").query("review == 'waiting'").iloc[0]
    whose, today = f"{plan['product_id']} in {plan['zone']}", plan["current_price"]
    page.goto(waiting[1])
    page.get_by_label("Find changes").fill(plan["product_id"])
    page.get_by_label(f"Decision on {whose}").select_option("override")
    price, until = (page.get_by_label(f"{name} {whose}", exact=True) for name in ("Price of", "Until, for"))
    faults = {
        price: {"6l.99": "Write a number", "1,299": "Is that 1299", "0": "no price", "0.01": "minimum margin"}
        | {f"{today:.2f}11": "2 decimals", f"{2 * today:.2f}": "far from today's", f"{today:.2f}": None},
        until: {"02/31/2026": "no such day", "03/04/2026": "2026-04-03 or 2026-03-04", "2025-09-28": "past"}
        | {"soon": "Write a day", "2025-09-29": None},
    }
    for field, typed in faults.items():
        for text, fault in typed.items():
            field.fill(text)
            said = page.locator("#changes .fault").all_text_contents()
            assert [fault in line for line in said] == [True] * bool(fault), (text, said)
            assert page.get_by_role("button", name="Mend 1 first").count() == bool(fault)
    price.fill(f"{2 * today:.2f}")
    page.get_by_label(f"Confirm the override of {whose}").check()
    with page.expect_download() as saved:
        page.get_by_role("button", name="Download 1 decided").click()
    assert pd.read_csv(saved.value.path())["confirm"].tolist() == ["yes"]


def test_a_phone_and_a_keyboard_keep_the_reader_in_place(page, waiting):
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(waiting[1])
    for row in page.locator("#changes tbody tr").all()[:3]:
        row.locator("select").focus()
        name, choice = (row.locator(part).first.bounding_box() for part in ("td", "select"))
        assert name["y"] >= 0 and name["x"] >= 0 and choice["x"] + choice["width"] <= 390
    page.get_by_label("Search", exact=True).fill("espresso 1,5kg")
    (link, _) = page.locator("#products tbody a").all()
    link.press("Enter")
    page.wait_for_selector("#product svg")
    assert min(label.bounding_box()["height"] for label in page.locator("#product svg text").all()) >= 11
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    page.keyboard.press("Enter")
    page.wait_for_selector("#products")
    assert link.evaluate("link => link === document.activeElement")
