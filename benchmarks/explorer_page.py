"""The explorer's page for Köhnke's Fig. 3: its size, and the time until Chromium has drawn it."""

import argparse
import runpy
import tempfile
import time
from pathlib import Path

import ecosweep
from measuring import machine

Browser = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "explorer" / "browser.py"))["Browser"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=1024, help="grid points along each axis")
    parser.add_argument("--screenshot", type=Path, metavar="FILE.png")
    args = parser.parse_args()
    study = ecosweep.Study.load("koehnke-fig3")
    sweep = {id: axis | {"points": args.side} for id, axis in study.to_dict()["sweep"].items()}
    with tempfile.TemporaryDirectory() as folder:
        ds, page = ecosweep.run(study.replace(sweep=sweep), f"{folder}/map.zarr"), Path(folder, "map.html")
        began = time.perf_counter()
        ds.sweep.explore(page)
        print(machine("plotly"))
        print(f"{page.stat().st_size / 1e6:.2f} MB, written in {time.perf_counter() - began:.0f} s")
        browser = Browser(f"{folder}/profile")
        try:
            for _ in range(3):
                began = time.perf_counter()
                browser.open(page)
                print(f"opened in {time.perf_counter() - began:.2f} s")
            if args.screenshot:
                args.screenshot.write_bytes(browser.screenshot())
        finally:
            browser.close()


if __name__ == "__main__":
    main()
