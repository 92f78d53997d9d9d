import os
import subprocess
import sys
import zipfile
from pathlib import Path

from running.processes import finished


def test_the_wheel_works_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    subprocess.run(build, cwd=Path(__file__).parents[1], check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    # Changed, so as to tell the wheel's files from the checkout's.
    with open(tmp_path / "site/ecosweep/_data/slurm/array.sbatch", "a") as template:
        template.write("# from the wheel\n")
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    script = finished("submit", "koehnke-fig3", "--out", "s.zarr", "--profile", "cpu", "--dry-run", **outside)
    assert script.stdout.endswith("# from the wheel\n"), script.stderr
    assert "capacity+cycle" in finished("run", "koehnke", "--out", "s.zarr", **outside).stdout
