"""However a valid file is mangled, the readers give a model or a clean error."""

import os
import random
import re

import pytest

from ecosweep import InputError, Model, Study
from ecosweep.formats import bundled

# More rounds for a longer hunt: ECOSWEEP_ROUNDS=20000 pytest tests/studies/test_properties.py
ROUNDS = int(os.environ.get("ECOSWEEP_ROUNDS", 300))
ODE = """# mangled
par a=1,b=.5 w=2
number c=3
!k=a*b
f(u,v)=if(u>0&v<2)then(u/(1+u))else(0)
g=heav(x-c)*sin(w*t)
x'=a*x*(1-x/k)-f(x,y)*y+\\
  g
dy/dt=y*(f(x,y)-b)**1
aux z=a+b
u[1..2]'=[j]*x-u[j]*sum(0,1)of(shift(u1,i'))
init x=1
y(0)=.5
@ total=.1,xp=x,xlo=0,xhi=2,yp=y,ylo=0,yhi=2
done
"""
STUDY = """model = "duffing"
refine = 0
[parameters]
k3 = 1
[kinds]
x = "real"
[sweep]
A = { from = 0.1, to = 2, points = 3, scale = "log" }
delta = [0.1, 0.2]
[starts]
box = { x = [0, "A"] }
list = [{ x = 1, v = 0 }]
"""
WEB = """[indices]
species = ["hare", "lynx"]
patch = 2
[parameters]
r = [1, -1]
A = [[1, 2], [-3, 0]]
[definitions]
"F[i, p]" = "sum(j in species, (i != j)*A[i, j]*N[j, p])"
[states."N[i, p]"]
over = { i = "species", p = "patch" }
rate = "N[i, p]*(r[i] - F[i, p]) + where(p > 1, N[hare, p - 1], 0)"
starts = [0, "A[1, i]"]
"""
FILES = {
    "web.toml": WEB,
    "matrix.csv": '# A\n"",a,b,c,d\n' + "".join(f"{id},1,0.5,2e-1,0\n" for id in "abcd"),
    "model.toml": bundled.models()["rosenzweig-macarthur"].read_text(encoding="utf-8"),
    "forced.toml": bundled.models()["duffing"].read_text(encoding="utf-8"),
    "study.toml": STUDY,
    "model.ode": ODE,
    "points.csv": 'title\n"";nu;C\n1;1,5;20\n2;2;30,5\n',
}
READERS = {
    "points.csv": lambda path: Study("koehnke", points=path),
    "matrix.csv": lambda path: Study(COMPETITION, parameters={"A": path}),
}
COMPETITION = Model.load("competition")
PIECES = [
    *"()[]{}=,;.'\"\\#@!&|<>^*/+- \t\n\r\0−ν²é",
    *("0", "-1", "1e308", "1e-320", "9^9^9", "nan", "inf", "true", "1979-05-27", "[]", "{}", '""', "[[1]]"),
    *("t", "pi", "exp", "mod", "not", "if", "par", "d", "states", "model", "x", "٣", "sum", "in"),
]


def mangled(text, rng):
    tokens = re.findall(r"[\w.]+|.", text, re.DOTALL)
    for _ in range(rng.choice([1, 1, 2, 4])):
        at = rng.randrange(len(tokens))
        tokens[at : at + rng.choice([0, 1, 1, 1, 3])] = rng.choice(
            [[], [rng.choice(PIECES)], [rng.choice(tokens)]]
        )
    data = bytearray("".join(tokens).encode())
    if rng.random() < 0.1:
        data[rng.randrange(len(data))] = rng.randrange(256)
    return bytes(data)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FILES)
def test_only_a_study_or_a_clean_error(write, name):
    rng, read = random.Random(name), 0
    for _ in range(ROUNDS):
        path = write(name, mangled(FILES[name], rng))
        try:
            study = READERS.get(name, Study.load)(path)
        except InputError as error:
            assert name in str(error)
            assert str(error).isprintable()
        else:
            assert Study.from_dict(study.to_dict()) == study
            assert study.name in repr(study)
            read += 1
    assert 0.02 < read / ROUNDS < 0.9
