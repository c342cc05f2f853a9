"""What a user of a small shop waits for: a run beside an earlier release's, and the commands that only look."""

import argparse
import subprocess
import tempfile
import time
from pathlib import Path

from edf_spark.cli.demo.command import OVERRIDES
from edf_spark.cli.demo.sales import write_csv
from edf_spark.cli.demo.shop import demo_shop
from scripts.benchmarks.markdown import print_table
from scripts.benchmarks.processes import RELEASE, as_flags, released_code, start_edf
from scripts.simulation.shop import ShopDesign, simulate_shop


def seconds(*arguments: object, code: Path | None = None) -> float:
    started, job = time.monotonic(), start_edf(*arguments, code=code)
    if status := job.wait():
        raise subprocess.CalledProcessError(status, job.args)
    return time.monotonic() - started


def spread(ratios: list[float]) -> str:
    return f"{min(ratios):.2f} to {max(ratios):.2f}"


def measure(folder: Path, repeats: int) -> None:
    files = write_csv(simulate_shop(ShopDesign(products=10)).inputs, folder / "ten")
    flags, release = as_flags(files), released_code(folder / "code")
    for code in (None, release):  # a machine's first run compiles, and saves Java's classes
        seconds("run", "--warehouse", folder / f"first {bool(code)}", *flags, code=code)
    runs = [
        [
            seconds("run", "--warehouse", folder / f"{turn}{bool(code)}", *flags, code=code)
            for code in (None, release)
        ]
        for turn in range(repeats)
    ]
    rows = [
        {"Command": "`run` of ten products", "Seconds": f"{runs[-1][0]:.0f}", "Over": f"that of `{RELEASE}`"}
    ]
    rows[0]["Ratio"] = spread([now / before for now, before in runs])
    files = write_csv(demo_shop().inputs, folder / "demo inputs")
    flags = [*as_flags(files), "--set", "review.mode=all", *(f"--set={each}" for each in OVERRIDES)]
    demo = min(seconds("run", "--warehouse", folder / f"demo {turn}", *flags) for turn in range(repeats))
    for command in ("export", "review", "whatif", "whatif --frontier units", "report"):
        times = [
            seconds(*command.split(), "--warehouse", folder / "demo 0", "--output", folder / "out")
            for _ in range(repeats)
        ]
        row = {"Command": f"`{command}` of the demo", "Seconds": f"{times[-1]:.1f}", "Over": "the demo's run"}
        rows.append(row | {"Ratio": spread([each / demo for each in times])})
    print_table("From start to exit", rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    with tempfile.TemporaryDirectory() as scratch:
        measure(Path(scratch), parser.parse_args().repeats)


if __name__ == "__main__":
    main()
