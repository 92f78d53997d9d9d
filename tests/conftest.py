import shutil
import subprocess

import numpy as np
import pytest

import ecosweep
from ecosweep.language.expressions import evaluate
from store.samples import SMALL, contents


@pytest.fixture
def write(tmp_path):
    """Saves text or bytes under a name, and gives the path."""

    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def rates():
    """A model's rates at a state, with its default parameters but for those given."""

    def rates(model, **values):
        found = evaluate(
            [state.rate for state in model.states.values()], {"t": 0.0, **model.parameters, **values}
        )
        return np.array(found, float)

    return rates


@pytest.fixture
def xppaut():
    """Runs an .ode file, and gives the states at each of its steps."""
    if not shutil.which("xppaut"):
        pytest.skip("needs the program xppaut")

    def xppaut(path):
        command = ["xppaut", "-silent", path.name]
        subprocess.run(command, cwd=path.parent, stdin=subprocess.DEVNULL, capture_output=True, timeout=60)
        return np.loadtxt(path.parent / "output.dat")[:, 1:]

    return xppaut


@pytest.fixture(scope="session")
def cjk_font():
    from matplotlib import font_manager, ft2font

    fonts = map(ft2font.FT2Font, font_manager.findSystemFonts())
    if not any(all(font.get_char_index(ord(each)) for each in "兎競争") for font in fonts):
        pytest.skip("needs a font with Chinese characters, such as Noto Sans CJK")


def pytest_addoption(parser):
    parser.addoption("--no-skips", choices=["all", "inside"], help="inside: all but those marked outside")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report, strict = (yield), item.config.getoption("no_skips")
    if report.skipped and (strict == "all" or (strict and not item.get_closest_marker("outside"))):
        report.outcome, report.longrepr = "failed", f"No skip is allowed here. {report.longrepr[-1]}"
    return report


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"xppaut", "cjk_font", "browser"} & {*item.fixturenames} or item.get_closest_marker("slurm"):
            item.add_marker("outside")


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "small.toml"
    path.write_text(SMALL)
    return path


@pytest.fixture(scope="session")
def plain_store(small):
    store = small.with_suffix(".zarr")
    ecosweep.run(small, store, workers=1, device="cpu")
    return store


@pytest.fixture(scope="session")
def plain(plain_store):
    """The files of an undisturbed local run."""
    return contents(plain_store)


@pytest.fixture(autouse=True)
def only_the_cpu(request, monkeypatch):
    """Stores are compared to the byte, so the processes that a test starts must not pick a GPU."""
    if not request.node.get_closest_marker("gpu"):
        monkeypatch.setenv("JAX_PLATFORMS", "cpu")
