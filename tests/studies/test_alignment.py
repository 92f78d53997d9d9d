"""However a vector or a matrix is labelled, each number goes to its own entry, or the labels are refused."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from ecosweep import InputError, Model, Study
from stored_results import FILES

NAMES = ["hare", "red_fox", "lynx"]
R, A = np.array([10.5, 20.5, 30.5]), np.arange(9.0).reshape(3, 3) + 0.5
SPELLINGS = {
    "names": NAMES,
    "as R has them": ["Hare", "Red.fox", "Lynx"],
    "states": [f"N_{name}" for name in NAMES],
    "subscripts": [f"N[{name}]" for name in NAMES],
    "numbers": [1, 2, 3],
    "numbers from 0": [0, 1, 2],
    "numbered": ["sp01", "sp02", "sp03"],
}


def web(r=R, matrix=A, species=NAMES, **keys):
    return Model(
        {"N[i]": "N[i]*(r[i] - sum(j in species, A[i, j]*N[j]))"},
        indices={"species": species},
        parameters={"r": r, "A": matrix},
        starts={"N": (0.01, 1)},
        **keys,
    )


def numbers(model):
    return model.to_dict()["parameters"]


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("order", [*map(list, permutations(range(3)))], ids=str)
def test_any_order_on_either_side_or_both(write, spelling, order):
    labels = SPELLINGS[spelling]
    frame, series = pd.DataFrame(A, labels, labels).iloc[order, order], pd.Series(R, labels).iloc[order]
    matrices = [frame, frame.iloc[::-1], xr.DataArray(frame), frame.reset_index(drop=True)]
    matrices += [frame.to_csv(**side) for side in ({}, {"index": False}, {"header": False})]
    if spelling == "numbers from 0":
        del matrices[3]  # its rows' new numbers are labels like those of its columns
    for matrix in matrices:
        assert (
            numbers(web(matrix=write("A.csv", matrix) if isinstance(matrix, str) else matrix))["A"]
            == A.tolist()
        )
    for r in (series, xr.DataArray(series), series.to_csv(), series.to_frame().T.to_csv(index=False)):
        assert numbers(web(write("r.csv", r) if isinstance(r, str) else r))["r"] == R.tolist()


def test_the_columns_names_order_the_rows_too():
    assert numbers(Model.load(FILES / "header-only.toml"))["A"] == [
        [1, 0.4, 0.8],
        [0.3, 1, 0.5],
        [-0.4, -0.2, 0.1],
    ]


def test_files_over_an_index_that_only_counts_are_matched_with_each_other(capsys):
    model = Model.load(FILES / "two-orders.toml")
    assert numbers(model) == {"r": [1, -0.2, 1.5], "A": [[1, 0.8, 0.4], [-0.4, 0.125, -0.25], [0.3, 0.5, 1]]}
    assert "hare, lynx, vole" in capsys.readouterr().err
    other = pd.Series({"vole": 3, "hare": 1, "lynx": 2})
    study = Study(model, kinds={"N": "real"}).replace(parameters={"r": other}, starts=[{"N": other}])
    assert [study.parameters[f"r_{i}"] for i in (1, 2, 3)] == study.start_list[0].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (lambda _: Model.load(FILES / "other-names.toml"), "lynxs, hares, voles.*hare, vole, lynx"),
        (lambda _: web(pd.Series(R, [101, 205, 307])), "101, 205, 307"),
        (lambda _: web(pd.Series(R, ["hare", "hare", "lynx"])), "some are alike"),
        (lambda _: web(pd.Series(R, ["age1", "age2", "age3"]), species=["age0", "age1", "age2"]), "age3"),
        (lambda _: web(pd.Series(R, NAMES), pd.DataFrame(A, [*"abc"], [*"abc"]), 3), "a, b, c.*parameters.r"),
        (lambda _: web(matrix=pd.DataFrame(A, [2, 0, 1], NAMES[::-1])), "ambiguous"),
        (lambda _: web(matrix=[pd.Series(R, NAMES[::-1])] * 3), "labels of its own"),
        (lambda write: web(matrix=write("A.csv", 'lynx,hare,red_fox,"a note"\n' + "1,2,4\n" * 3)), "line 1"),
    ],
)
def test_labels_that_cannot_be_matched(write, make, complaint):
    with pytest.raises(InputError, match=complaint):
        make(write)


def test_a_start_with_labels():
    model, start = Model.load("koehnke"), pd.Series({"V": 0.1, "U": 30})
    labelled = xr.DataArray(start.rename_axis("state"))
    for starts in ([start], [labelled], labelled.expand_dims("start"), labelled.expand_dims("start").T):
        assert Study(model, starts=starts).start_list.tolist() == [[30, 0.1]]
    assert model.trajectory(start, [0, 1])[0].values == pytest.approx([30, 0.1])
