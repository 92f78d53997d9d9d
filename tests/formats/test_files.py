"""Files as people save them give the clean file's result, or a message that names the cause."""

import re
import zipfile

import openpyxl
import pytest

from ecosweep import InputError, Model, Study
from stored_results import FILES

MODEL = """description = "Köhnke"
[parameters]
r = -1.5
[states.x]
rate = "r*x - 1e-2*x"
starts = [0, 1]
"""
ODE = "# Köhnke\npar r=-1.5\nx'=r*x - \\\n 1e-2*x\ninit x=1\ndone\n"
SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "a code block": lambda text: f"```text\n{text}```\n".encode(),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "decomposed": lambda text: text.replace("ö", "o\u0308").encode(),
    "pasted minus": lambda text: text.replace("-", "−").encode(),
    "no-break spaces": lambda text: text.replace(" ", "\u00a0").encode(),
}


@pytest.mark.parametrize("how", SAVED)
@pytest.mark.parametrize(("name", "text"), [("m.toml", MODEL), ("m.ode", ODE)], ids=["toml", "ode"])
def test_a_model_however_it_is_saved(write, name, text, how):
    clean = Model.load(write(name, text))
    assert (clean.parameters, clean.description) == ({"r": -1.5}, "Köhnke")
    assert Model.load(write(name, SAVED[how](text))) == clean


@pytest.mark.parametrize(("name", "text"), [("m.toml", MODEL), ("m.ode", ODE)], ids=["toml", "ode"])
def test_a_code_page_does_no_harm_outside_the_names(write, capsys, name, text):
    assert Model.load(write(name, text.encode("cp1252"))).states == Model.load(write(name, text)).states
    assert ("not in UTF-8" in capsys.readouterr().err) == (name == "m.toml")


def test_greek_names_need_no_quotes(write):
    write(
        "m.toml",
        MODEL.replace("r =", "ν =").replace("r*", "ν*").replace("states.x", "states.ξ").replace("*x", "*ξ"),
    )
    study = Study.load(write("s.toml", 'model = "m.toml"\n[sweep]\nν = [1, 2]'))
    assert (study.dims, list(study.model.states)) == (("ν",), ["ξ"])


def test_a_stray_byte_in_a_comment_spoils_no_name(write):
    text = MODEL.replace("r =", "ν =").replace("r*", "ν*")
    assert Model.load(write("m.toml", text.encode() + b"# 20 \xb0C")).parameters == {"ν": -1.5}


def test_a_name_in_an_unknown_code_page_is_refused(write):
    text = MODEL.replace("ö", "o").replace("r =", "ν =").replace("r*", "ν*")
    with pytest.raises(InputError, match="Save the file as UTF-8"):
        Model.load(write("m.toml", text.encode("cp1253")))


@pytest.fixture
def table(write):
    def table(content, model="koehnke"):
        return {
            id: list(column) for id, column in Study(model, points=write("p.csv", content)).points.items()
        }

    return table


CLEAN = "nu,C\n1.38,24.3\n-0.5,30\n"
TABLES = {
    **{how: save(CLEAN) for how, save in SAVED.items()},
    "semicolons": "nu;C\n1,38;24,3\n-0,5;30\n",
    "semicolons with points": "nu;C\n1.38;24.3\n-0.5;30\n",
    "quoted decimal commas": 'nu,C\n"1,38","24,3"\n"-0,5",30\n',
    "tabs": "nu\tC\n1.38\t24.3\n-0.5\t30",
    "excel's unicode text": "nu\tC\r\n1,38\t24,3\r\n-0,5\t30\r\n".encode("utf-16"),
    "excel's separator line": "sep=;\nnu;C\n1,38;24,3\n-0,5;30\n",
    "title": "Points for nu, C and more,\n\n" + CLEAN,
    "blank rows": "\nnu,C\n\n1.38,24.3\n,\n-0.5,30\n\n",
    "spaces": " nu , C \n 1.38 , 24.3\n-0.5, 30\n",
    "empty columns": "nu,C,,\n1.38,24.3,,\n-0.5,30,,\n",
    "pandas": ",nu,C\n0,1.38,24.3\n1,-0.5,30\n",
    "pandas twice": ",Unnamed: 0,nu,C\n0,0,1.38,24.3\n1,1,-0.5,30\n",
    "write.csv": '"","nu","C"\n"1",1.38,24.3\n"2",-0.5,30\n',
    "write.csv2": '"";"nu";"C"\n"1";1,38;24,3\n"2";-0,5;30\n',
    "write.table": '"nu" "C"\n"1" 1.38 24.3\n"2" -0.5 30\n',
    "write.table with commas": '"nu","C"\n"7",1.38,24.3\n"2",-0.5,30\n',
    "savetxt": "# nu C\n1.38e+00 2.43e+01\n-5.0e-01 3.0e+01\n",
    "full-width digits": "nu,C\n１．３８,24.3\n－０．５,30\n",
    "a label with #": "site,nu,C\nnorth,1.38,24.3\n#3,-0.5,30\n",
    "only labels with #": "#;nu;C\n#1;1,38;24,3\n#2;-0,5;30\n",
    "row names with #": '"nu" "C"\n"#1" 1.38 24.3\n"#2" -0.5 30\n',
    "commented out": "site,nu,C\n# east,1,2\nnorth,1.38,24.3\n#a remark\nsouth,-0.5,30\n",
    "commented out, without labels": "nu,C\n#1,2\n1.38,24.3\n-0.5,30\n",
    "commented out, with an index": ",nu,C\n0,1.38,24.3\n#1,1,2\n2,-0.5,30\n",
    "average": "site,nu,C\nnorth,1.38,24.3\nsouth,-0.5,30\n\nAverage,0.44,27.2\n",
    "summaries": "nu;C;site\n1,38;24,3;a\n-0,5;30;b\n0,88;54,3;Grand total:\n1,33;4,03;SD\n;30;max\n",
    "a total in a column of numbers": CLEAN + "Total,54.3\n",
    "labels": "site,nu,C\nnorth,1.38,24.3\nsouth,-0.5,30\n",
}


@pytest.mark.parametrize("how", TABLES)
def test_a_table_however_it_is_saved(table, how):
    assert table(TABLES[how]) == {"nu": [1.38, -0.5], "C": [24.3, 30]}


def test_scenarios_may_be_named_like_summaries(table, capsys):
    assert table("case,C\nlow,10\nhigh,40\naverage,20\n") == {"C": [10, 40, 20]}
    assert "line 4 is read as a point" in capsys.readouterr().err
    assert table("case,C\nmin,10\nmean,20\nmax,40\n") == {"C": [10, 20, 40]}


@pytest.mark.parametrize(
    ("how", "note"),
    [
        ("average", "line 5 is skipped"),
        ("commented out", "line 2 is skipped"),
        ("a label with #", "line 3 is"),
    ],
)
def test_a_doubtful_row_is_reported(table, capsys, how, note):
    table(TABLES[how])
    assert note in capsys.readouterr().err


def workbook(path, cells):
    book = openpyxl.Workbook()
    for place, value in cells.items():
        book.active[place] = value
    book.create_sheet("notes")["A1"] = "nu"
    book.save(path)
    return path


def test_a_workbook(tmp_path, capsys):
    cells = {"A1": "Survey, May", "B3": "site", "C3": "nu", "D3": "C"}
    cells |= {"B4": "north\nbank", "C4": 1.125, "D4": 24, "B6": "south", "C6": -1e-7, "D6": "30"}
    points = Study("koehnke", points=workbook(tmp_path / "p.xlsx", cells)).to_dict()["points"]
    assert points == {"site": ["north bank", "south"], "nu": [1.125, -1e-7], "C": [24, 30]}
    assert 'first sheet, "Sheet"' in capsys.readouterr().err
    vector = workbook(tmp_path / "r.xlsx", {"B2": "r", "B3": 4, "B4": 0.5, "B5": 3, "B6": 1})
    assert Study("competition", parameters={"r": vector}).parameters["r_2"] == 0.5


def test_a_bad_workbook(write, tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"p\.xlsx is not a readable Excel workbook"):
        Study("koehnke", points=write("p.xlsx", CLEAN))
    path = workbook(tmp_path / "p.xlsx", {"A1": "nu", "B1": "C", "A2": 1, "B2": 2, "A3": 1, "B3": "=1+1"})
    with pytest.raises(InputError, match="cell B3 has a formula whose value was never stored"):
        Study("koehnke", points=path)
    with pytest.raises(InputError, match="limit is 2,000,000"):
        Study("koehnke", points=workbook(path, {f"XFD{row}": 1 for row in range(1, 200)}))
    monkeypatch.setattr("ecosweep.messages.limits.WORKBOOK_BYTES", 1000)
    with pytest.raises(InputError, match="bytes once unpacked"):
        Study("koehnke", points=path)


def test_digits_grouped_by_spaces(table):
    assert table("nu;C\n1;1\u00a0250,5\n2;12\u202f000\n")["C"] == [1250.5, 12000]


def test_a_header_in_another_case(table, capsys):
    assert table("Runs of May\nNU,Gamma\n1,2\n") == {"nu": [1], "gamma": [2]}
    assert '"NU" as nu' in capsys.readouterr().err
    # The model has both c and C, and this header's case cannot be trusted.
    with pytest.raises(InputError, match='Did you mean "nu"'):
        table("NU,c\n1,2\n")


def test_one_column_with_decimal_commas(table):
    assert table('C\n"24,3"\n30\n') == table("C\n24,3\n30\n") == {"C": [24.3, 30]}


@pytest.mark.parametrize(
    ("site", "page"), [("Łódź", "cp1250"), ("Байкал", "cp1251"), ("Müritz", "cp1252"), ("Κρήτη", "cp1253")]
)
def test_no_name_is_garbled_by_a_code_page(write, table, site, page):
    text = f"site,nu\nnorth,1\n{site},2\n"
    with pytest.raises(InputError, match=r"line 3 has .*code page\. Save the file as UTF-8"):
        table(text.encode(page))
    assert (
        Study("koehnke", points=write("p.csv", text.encode("utf-16"))).to_dict()["points"]["site"][1] == site
    )
    assert table(f"# {site}\nnu\n1\n".encode(page)) == {"nu": [1]}
    with pytest.raises(InputError, match="Save the file as UTF-8"):
        Model.load(write("m.toml", f'{MODEL.replace("ö", "o")}[labels]\nx = "{site}"'.encode(page)))


@pytest.mark.parametrize(("name", "cell"), [("uncalculated", "B4"), ("formula-column", "C2")])
def test_a_formula_without_its_value(name, cell):
    with pytest.raises(InputError, match=f"cell {cell} has a formula"):
        Model.load(FILES / f"{name}.toml")


def test_a_formula_that_was_calculated_may_be_zero_or_empty(tmp_path):
    draft = workbook(tmp_path / "draft.xlsx", {"A1": "nu", "B1": "note", "A2": "=1-1", "B2": '=""'})
    with zipfile.ZipFile(draft) as old, zipfile.ZipFile(tmp_path / "p.xlsx", "w") as new:
        for name in old.namelist():
            text = re.sub(rb"(1-1</f>)<v ?/>", rb"\1<v>0</v>", old.read(name))
            new.writestr(name, text.replace(b'r="B2"', b'r="B2" t="str"').replace(b'fullCalcOnLoad="1"', b""))
    assert Study("koehnke", points=tmp_path / "p.xlsx").points["nu"].tolist() == [0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("nu,C\n", "no rows"),
        ("1.38,24.3\n1.5,30\n", "must name parameters"),
        ("nu,gama\n1,2\n", 'Did you mean "gamma"'),
        ("nu,nu\n1,2\n", "two columns"),
        ("nu,C\n1,\n", 'line 2, column "C" is empty'),
        ("nu,C\n1,2\nNA,3\n", 'line 3, column "nu" has "NA"'),
        ("nu,C\n1,2\n#N/A,3\n", 'line 3, column "nu"'),
        ("nu,C\n1,38,24,3\n", "decimal commas"),
        ("nu,C\n1,5,20\n2,5,30\n", "decimal commas"),
        ("nu\tC\n1.5\t20\t0.002\n", "more cells"),
        (",C\n1.5,20\n", "not a parameter"),
        ("nu;C\n1,5;2.5\n", "ambiguous"),
        ('nu,C\n1,"1,234"\n', "ambiguous"),
        (b"PK\x03\x04", "Excel workbook"),
    ],
)
def test_a_bad_or_ambiguous_table(table, content, message):
    with pytest.raises(InputError, match=rf"p\.csv.*{message}"):
        table(content)
