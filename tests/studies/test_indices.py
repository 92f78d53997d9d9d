"""Indexed models, against NumPy's own products."""

import io
import time

import numpy as np
import pandas as pd
import pytest

from ecosweep import InputError, Model, Study, registry
from ecosweep.language.expressions import evaluate
from ecosweep.store import identity

WEB = """
[indices]
species = {species}
[parameters]
r = {r}
A = "A.csv"
[states."N[i]"]
over = {{ i = "species" }}
rate = "r[i]*N[i]*(1 - sum(j in species, A[i, j]*N[j]))"
starts = [0.01, 1]
"""
NAMES = ["hare", "red_fox", "lynx"]
A = np.array([[1, 0.5, -2], [3, 1, 0.25], [0, 4, 1e-5]])
FRAME = pd.DataFrame(A, NAMES, NAMES)
X = np.array([0.3, 0.7, 1.9])


@pytest.fixture
def web(write):
    def web(matrix, species=3, r=(1, 2, 3)):
        write("A.csv", matrix)
        return Model.load(write("web.toml", WEB.format(species=species, r=list(r))))

    return web


def saved(values, **options):
    np.savetxt(text := io.StringIO(), values, **options)
    return text.getvalue()


def of(rate, indices=None, head="N[i]", **keys):
    return Model({head: rate}, indices=indices or {"species": NAMES}, starts={"N": (0.01, 1)}, **keys)


def test_a_web_of_64_is_ten_lines_and_loads_in_seconds(web, rates):
    random = np.random.default_rng(0)
    matrix, r, x = random.random((64, 64)), random.random(64), random.random(64)
    before = time.process_time()
    study = Study(web(saved(matrix), 64, r.tolist()), sweep={"A_1_64": [0, 1]})
    assert time.process_time() - before < 10
    assert list(study.model.states) == [f"N_{i}" for i in range(1, 65)]
    found = rates(study.model, **dict(zip(study.model.states, x, strict=True)))
    np.testing.assert_allclose(found, r * x * (1 - matrix @ x))
    assert len(f"{study.model}{study}".splitlines()) < 40


WRITTEN = {
    "savetxt": saved(A),
    "savetxt with a header": saved(A, delimiter=",", header="a,b,c"),
    "savetxt with a remark": saved(A, header="the effects in 2020"),
    "pandas": FRAME.to_csv(),
    "pandas without the index": FRAME.to_csv(index=False),
    "pandas without the header": FRAME.to_csv(header=False),
    "pandas without names": pd.DataFrame(A).to_csv(),
    "pandas without names or index": pd.DataFrame(A).to_csv(index=False),
    "write.csv": '"","V1","V2","V3"\n"1",1,0.5,-2\n"2",3,1,0.25\n"3",0,4,1e-05\n',
    "write.csv2": '"";"V1";"V2";"V3"\n"1";1;0,5;-2\n"2";3;1;0,25\n"3";0;4;1e-05\n',
    "write.table": '"V1" "V2" "V3"\n"1" 1 0.5 -2\n"2" 3 1 0.25\n"3" 0 4 1e-05\n',
    "write.table with numbers for names": '"1" "2" "3"\n"1" 1 0.5 -2\n"2" 3 1 0.25\n"3" 0 4 1e-05\n',
    "a corner": "species,1,2,3\n1,1,0.5,-2\n2,3,1,0.25\n3,0,4,1e-05\n",
    "a sheet": ",Effects,,,,\r\n,,,,,\r\n,,a,b,c,\r\n,a,1,0.5,−2,\r\n,b,3,1,0.25,\r\n,c,0,4,1E-05,\r\n",
    "tabs": FRAME.to_csv(sep="\t").encode("utf-16"),
}


@pytest.mark.parametrize("writer", WRITTEN)
def test_matrices_as_programs_write_them(web, writer):
    assert web(WRITTEN[writer]).to_dict()["parameters"]["A"] == A.tolist()


@pytest.mark.parametrize(
    "text",
    [
        "1\n2\n3\n",
        "1,2,3",
        '"","x"\n"1",1\n"2",2\n"3",3\n',
        "r\n1\n2\n3",
        "lynx;3\nhare;1\nred fox;2",
        "0\n1\n2\n3",
    ],
)
def test_vectors_in_files(write, text):
    model = of("r[i]*N[i]", parameters={"r": write("r.csv", text)})
    assert model.parameters == {"r_hare": 1, "r_red_fox": 2, "r_lynx": 3}


def test_a_column_with_decimal_commas_is_one_column(write):
    model = of("r[i]*N[i]", parameters={"r": write("r.csv", "r\n0,5\n-2,25\n1,75")})
    assert list(model.parameters.values()) == [0.5, -2.25, 1.75]
    for text in ("1,5\n2,5\n3,5", "1,500\n7,250\n3,000"):
        with pytest.raises(InputError, match="is ambiguous"):
            of("r[i]*N[i]", parameters={"r": write("r.csv", text)})


def test_rows_and_columns_go_by_their_names(web):
    shuffled = FRAME.iloc[[2, 0, 1], [1, 0, 2]]
    assert (
        web(shuffled.rename(columns={"red_fox": "Red.fox"}).to_csv(), NAMES).parameters["A_lynx_red_fox"] == 4
    )
    model = of("sum(j in species, A[i, j])", parameters={"A": shuffled})
    assert model.to_dict()["parameters"]["A"] == A.tolist()


@pytest.mark.parametrize(
    ("matrix", "species", "complaint"),
    [
        (saved(A[:2]), 3, r'parameters.A = "A.csv" is 2 x 3, .* species x species, which is 3 x 3'),
        (saved(np.full((4, 3), 2)), 3, "is 4 x 3, .* 3 x 3"),
        (saved(A), 2, "parameters.r is 3 long, .* which is 2 long"),
        ("1,2,3\n4,5\n7,8,9", 3, "line 2 has 2 cells, but another has 3"),
        ("1,NA,3\n4,5,6\n7,8,9", 3, 'line 1, column "2" has "NA"'),
        ("NA,NA,NA\n1,2,3\n4,5,6\n7,8,9", 3, 'line 1, column "1" has "NA"'),
        ("# a,b,c\n" + saved(np.ones((3, 4)), delimiter=","), 3, "is 3 x 4"),
        ("a,b\n", 3, "has no numbers"),
        pytest.param("a\n" * 10**5, 3, "limit of 20,000 entries", id="many lines"),
        pytest.param("1" * 10**5 + "x", 3, "has no numbers", id="many digits"),
        pytest.param("1\n" * (10**6 + 1), 3, "limit on its size is 2 MB", id="many bytes"),
        (FRAME.rename({"lynx": "wolf"}).to_csv(), NAMES, "wolf.*Spell them alike"),
        (FRAME[NAMES[::-1]].to_csv(), 3, "another order .* parameters.r has none"),
    ],
)
def test_a_wrong_matrix(web, matrix, species, complaint):
    with pytest.raises(InputError, match=complaint):
        web(matrix, species)


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("sum(j in species, A[j, i]*N[j])", A.T @ X),
        ("sum(j in species, (i != j)*A[i, j]*N[j])", (A - np.diag(np.diag(A))) @ X),
        ("sum(j in species, N[j]*sum(k in species, A[j, k]*N[k]))/species", np.full(3, X @ A @ X / 3)),
        ("where(i > 1, N[i - 1], 0) + N[i + 1]*(i < species)", [X[1], X[0] + X[2], X[1]]),
        ("N[mod(i, species) + 1]*2^i", np.roll(X, -1) * [2, 4, 8]),
        ("A[i, lynx]*N[1] + N_red_fox", A[:, 2] * X[0] + X[1]),
        ("sum(p in hunters, A[i, p]*N[p])", A[:, 1:] @ X[1:]),
        ("sum(p in hunters, (i != p)*N[p])", [X[1] + X[2], X[2], X[1]]),
        ("F[i]/(1 + sum(k in species, F[k]))", A @ X / (1 + (A @ X).sum())),
    ],
)
def test_subscripts_and_sums(rates, rate, expected):
    model = of(
        rate,
        {"species": NAMES, "hunters": ["lynx", "red_fox"]},
        "N[i in species]",
        parameters={"A": A},
        definitions={"F[i]": "sum(j in species, A[i, j]*N[j])"},
    )
    np.testing.assert_allclose(rates(model, **dict(zip(model.states, X, strict=True))), expected)
    assert Model.from_dict(model.to_dict()).states == model.states


@pytest.mark.parametrize(
    ("rate", "complaint"),
    [
        ("sum(p in hunters, N[p + 1])", "hunters and species number their entries differently"),
        ("sum(p in hunters, (i < p)*N[p])", "species and hunters number their entries differently"),
        ("sum(lynx in species, N[lynx])", "an entry of species. Take another letter"),
    ],
)
def test_what_could_pick_either_of_two_entries_is_refused(rate, complaint):
    with pytest.raises(InputError, match=complaint):
        of(rate, {"species": NAMES, "hunters": NAMES[1:]}, "N[i in species]")


def test_two_indices_totals_quantities_and_ranges(rates):
    model = Model(
        {"x[i in kind, p in patch]": "d[i]*(sum(q in patch, x[i, q])/patch - x[i, p])"},
        indices={"kind": ["a", "b"], "patch": 3},
        parameters={"d": [1, 2], "K": [4, 5, 6]},
        starts={"x": (0, "K[p]")},
        quantities={"time[i]": "1/d[i]"},
        totals={"sum(p in patch, x[a, p])": "K[1]"},
    )
    x = np.array([[1.0, 2, 6], [3, 5, 4]])
    assert list(model.states) == ["x_a_1", "x_a_2", "x_a_3", "x_b_1", "x_b_2", "x_b_3"]
    found = rates(model, **dict(zip(model.states, x.ravel(), strict=True)))
    np.testing.assert_allclose(found, [2, 1, -3, 2, -2, 0])
    assert evaluate([model.quantities["time_b"], model.states["x_b_3"].starts[1]], model.parameters) == [
        0.5,
        6,
    ]
    assert list(Study(model).model.totals[0].weights) == ["x_a_1", "x_a_2", "x_a_3"]


@pytest.mark.parametrize(
    ("rate", "complaint"),
    [
        ("N[i - 1]", r"needs N\[0\], but N is 3 long"),
        ("N[i/2]", "picks no entry"),
        ("N[m]", "picks no entry"),
        ("N[wolf]", '"wolf", which is not defined'),
        ("N", r"Write N\[i\]"),
        ("N[i, i]", "N is 3 long. Give it 1"),
        ("m[i]", '"m" is no vector or matrix'),
        ("N[j]", '"j", which is not defined'),
        ("sum(N)", r"Write sum\(j in species"),
        ("sum(j in specis, N[j])", 'Did you mean "species"'),
        ("sum(i in species, N[i])", "in use there"),
        ("sum(m in species, N[m])", "parameters.m. Take another letter"),
        ("sum(j in many, N[j])", "over the 500 of many, but N is 3 long"),
        ("sum(j in many, sum(k in many, sum(l in many, j*k*l*N[i])))", "past the limit"),
        ("N[" * 101 + "1" + "]" * 101, "nested past the limit"),
    ],
)
def test_a_wrong_expression(rate, complaint):
    with pytest.raises(InputError, match=rf"states\..*rate .*{complaint}"):
        of(rate, {"species": 3, "many": 500}, "N[i in species]", parameters={"m": 1})


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"indices": {"species": 65}}, "states has 65 entries, and the limit is 64"),
        ({"indices": {"species": ["red fox"]}}, "no name"),
        ({"indices": {"a": 2, "b": 2}}, "does not say what i runs over"),
        ({"parameters": {"N_hare": 1}}, "has the same name as parameters.N_hare"),
        ({"parameters": {"B": [[1, 2], [3]]}}, r"B\[1\] is 1 long, but the first row is 2 long"),
        ({"parameters": {"B": np.ones((150, 150))}}, "20,000 entries"),
        ({"parameters": {"B": [[[0.0] * 500] * 500] * 500}}, "20,000 entries"),
        ({"parameters": dict.fromkeys("BCD", np.ones((90, 90)))}, "parameters.D .* 20,000 entries"),
        ({"indices": {"species": 10**9}}, "limit of 5,000"),
        ({"indices": {"species": ["x" * 250]}}, "up to 250 letters"),
        ({"indices": {"species": 64}, "definitions": {"F[i, j, k]": "1"}}, "262,144 entries"),
    ],
)
def test_a_wrong_table(keys, complaint):
    with pytest.raises(InputError, match=complaint):
        of("-N[i]", **keys)


def test_a_study_sets_entries_or_all_of_them(web, write):
    model = web(FRAME.to_csv(), NAMES)
    study = Study(
        model,
        parameters={"r": 5, "r_3": 6, "A": write("B.csv", saved(2 * A))},
        sweep={"A_1_2": [0, 1]},
        kinds={"N_lynx": "real"},
        starts={"box": {"N": [0, 2], "N_3": [-1, 1]}, "list": [{"N": [1, 2, 3]}, {"N": 1, "N_hare": 0}]},
    )
    assert [study.parameters[id] for id in ("r_hare", "r_lynx", "A_lynx_red_fox")] == [5, 6, 8]
    assert study.dims == ("A_hare_red_fox",)
    assert [state.kind for state in study.model.states.values()] == ["population", "population", "real"]
    assert [evaluate(ends, {}) for ends in study.box.values()] == [[0, 2], [0, 2], [-1, 1]]
    assert study.start_list.tolist() == [[1, 2, 3], [0, 1, 1]]
    assert Study.from_dict(study.to_dict()) == study
    with pytest.raises(InputError, match="made of entries, such as r_hare"):
        Study(model, sweep={"r": [1, 2]})
    with pytest.raises(InputError, match=r"is 2 x 2, .* 3 x 3"):
        Study(model, parameters={"A": np.eye(2)})


def test_a_store_holds_the_matrix(web, tmp_path):
    before, after = (identity.attributes(registry.load(web(saved(matrix)))) for matrix in (A, A.T))
    (tmp_path / "A.csv").unlink()
    assert Study.from_dict(identity.stored_study(before, None)).model.parameters["A_1_3"] == -2
    assert "model.parameters.A[0][1]: 0.5 in the store, 3.0 here" in identity.differences(before, after)


def test_the_bundled_web_has_the_equilibrium_of_its_matrix():
    model = Model.load("competition")
    inside = np.linalg.solve(model.to_dict()["parameters"]["A"], np.ones(4))
    assert np.isclose(model.equilibria().value, inside).all(axis=1).any()
