"""Sizes past which input is refused. Each is far above real use, and keeps the refusal within seconds."""

FILE_BYTES = 2 * 10**6
TABLE_BYTES = 200 * 10**6
#: Of a workbook, unpacked. It is read far more slowly than text.
WORKBOOK_BYTES, WORKBOOK_CELLS = 50 * 10**6, 2 * 10**6

#: A swept parameter names a folder of the store, and file systems allow 255 bytes.
NAME_LENGTH = 250
EXPRESSION_LENGTH = 20_000
#: Of all a model's expressions together.
MODEL_LENGTH = 300_000
#: Brackets, calls and powers inside one another. The parser recurses, and Python's stack holds 1,000 frames.
NESTING = 100
#: XML elements inside one another; the same with each earlier term of a formula counted as a level; and
#: SBML's submodels. libSBML recurses over all three.
XML_NESTING, XML_DEPTH, SUBMODEL_NESTING = 400, 2_000, 20
#: Distinct operations, once the definitions are written out. Compiling more would take hours.
OPERATIONS = 50_000
#: The operations that are gone through to write out sums, many of which are the same or vanish.
EXPANSION = 8 * OPERATIONS
STATES = 64
#: In a period. Every step of an orbit works out all of them.
PULSES = 64
#: Of parameters, of definitions and of quantities, each.
NAMES = 5_000
#: Of all vectors and matrices together: four matrices of 64 species.
ENTRIES = 20_000

#: NumPy's arrays have at most 32 dimensions in some functions, and the store adds two.
AXES = 16
AXIS_POINTS = 10**6
#: 65,536 squared: some hundreds of gigabytes.
GRID_POINTS = 2**32
#: A sample's points times its parameters. They take 8 bytes each.
SAMPLE_VALUES = 10**8
STARTS = 2**20
ATTRACTORS = 256
REFINE = 20
#: Times the usual steps.
BUDGET = 0.01, 1000
CHUNK = 10**7

#: The variables and dimensions of a regime map, which no swept parameter or quantity may be called.
STORE_NAMES = frozenset(
    "regime n_attractors reason kind basin_fraction period exponent minimum mean maximum survives outcome "  # noqa: SIM905
    "computed attractor state start point".split()
)
