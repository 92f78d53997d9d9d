"""The time to find a bundled map's curves, beside the time to sweep it, on one core.

python benchmarks/curves.py [STUDY ...]
"""

import argparse
import tempfile
import time
from pathlib import Path

import ecosweep
from measuring import figure, machine, pin, print_table

MAPS = ("koehnke-fig3", "koehnke-fig4", "blyuss-fig3a", "blyuss-fig3b", "pribylova")


def measure(name: str, folder: Path) -> dict[str, str]:
    """In processor seconds, which other work on the machine disturbs less than the clock's."""
    study = ecosweep.Study.load(name)
    # A corner of the map first, so that neither time holds imports or compilation.
    corner = study.replace(sweep={axis: values[:2] for axis, values in study.axes.items()}, refine=0)
    ecosweep.run(corner, workers=1).sweep.curves()

    began = time.process_time()
    ds = ecosweep.run(study, folder / "map.zarr", workers=1, progress=False)
    swept = time.process_time()
    curves = ds.sweep.curves()
    sweep, search = swept - began, time.process_time() - swept
    return {
        "Study": f"`{name}`",
        "Points": " x ".join(map(str, study.shape)),
        "Sweep, s": figure(sweep),
        "Curves, s": figure(search),
        "Ratio": f"{search / sweep:.2f}",
        "Found": ", ".join(dict.fromkeys(curves["type"])),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="*", metavar="STUDY", default=MAPS)
    names = parser.parse_args().studies
    pin(1)
    rows = []
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            rows.append(measure(name, Path(folder)))
    print_table(machine("jax", "numpy", "scipy"), rows)


if __name__ == "__main__":
    main()
