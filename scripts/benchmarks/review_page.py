"""How long the report takes in Chromium with 50,000 changes, beside the same page with 50."""

import argparse
import json
import re
import shutil
import tempfile
import time
from pathlib import Path
from typing import Any

from playwright.sync_api import Browser, sync_playwright

from edf_spark.publishing.report.page import render
from scripts.benchmarks.markdown import print_table

_DRAWN = "new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"


def with_changes(data: dict[str, Any], count: int) -> dict[str, Any]:
    """Its own changes, over and over under new ids."""
    own = [(row, weeks) for row, weeks in zip(data["table"]["rows"], data["weeks"], strict=True) if weeks]
    chosen = [own[number % len(own)] for number in range(count)]
    rows = [[f"X{number}", *row[1:]] for number, (row, _) in enumerate(chosen)]
    return data | {"table": data["table"] | {"rows": rows}, "weeks": [weeks for _, weeks in chosen]}


def seconds(browser: Browser, path: Path) -> dict[str, float]:
    page, taken = browser.new_context().new_page(), {}
    actions = {
        "Open": lambda: page.goto(path.as_uri()),
        "Accept all": lambda: page.locator("#changes button", has_text="Accept all").click(),
        "Decide one": lambda: page.locator("#changes tbody select").first.select_option("reject"),
        "First search": lambda: page.get_by_label("Find changes").fill("X49"),
        "Reload": page.reload,
    }
    for name, action in actions.items():
        started = time.monotonic()
        action()
        page.evaluate(_DRAWN)
        taken[name] = time.monotonic() - started
    page.context.close()
    return taken


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("report", type=Path, help="a report with changes, such as the demo's")
    (text,) = re.findall(r'id="data">(.*?)</script>', parser.parse_args().report.read_text(encoding="utf-8"))
    rows = []
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for count in (50, 50_000):
            path = Path(folder, f"{count}.html")
            path.write_text(render(with_changes(json.loads(text), count)), encoding="utf-8")
            runs = [seconds(browser, path) for _ in range(3)]
            medians = {name: f"{sorted(run[name] for run in runs)[1]:.2f}" for name in runs[0]}
            rows.append({"Changes": f"{count:,}", "MB": f"{path.stat().st_size / 1e6:.0f}", **medians})
    print_table("Seconds, the median of three", rows)


if __name__ == "__main__":
    main()
