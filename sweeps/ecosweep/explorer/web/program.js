// Interprets the lists of operations that equations.py writes.

/** By its power series, in the form whose terms are all positive. */
function erf(x) {
  if (!(Math.abs(x) < 6)) return Math.sign(x);
  let sum = 0;
  for (let term = x, n = 1; sum + term !== sum; n += 2) {
    sum += term;
    term *= (2 * x * x) / (n + 2);
  }
  return (2 / Math.sqrt(Math.PI)) * Math.exp(-x * x) * sum;
}

/** With the divisor's sign, as NumPy's. */
function mod(a, b) {
  const rest = a % b;
  return rest !== 0 && rest < 0 !== b < 0 ? rest + b : rest;
}

const IN_MATH = "exp expm1 log log1p log2 log10 sqrt abs sign floor ceil min max";
const TRIGONOMETRIC = "sin cos tan asin acos atan atan2 sinh cosh tanh";
/** The commonest, which `run` does itself, as a call costs more than they do. */
const INLINE = ["+", "-", "*", "/", "neg", "exp", "min", "max"];
const CALLED = new Map([
  ...`${IN_MATH} ${TRIGONOMETRIC}`.split(" ").map((name) => [name, Math[name]]),
  ["erf", erf],
  ["mod", mod],
  ["^", (a, b) => (a === 1 ? 1 : a ** b)],
  ["heav", (a) => +(a >= 0)],
  ["where", (test, then, otherwise) => (test !== 0 ? then : otherwise)],
  ["<", (a, b) => +(a < b)],
  ["<=", (a, b) => +(a <= b)],
  [">", (a, b) => +(a > b)],
  [">=", (a, b) => +(a >= b)],
  ["==", (a, b) => +(a === b)],
  ["!=", (a, b) => +(a !== b)],
]);

class Program {
  constructor({ variables, constants, steps, once, results }, parameters) {
    const given = [...parameters, ...Array(variables).fill(NaN), ...constants.map(Number)];
    this.values = new Float64Array(given.length + steps.length);
    this.values.set(given);
    /** Write the variables here before `run`. */
    this.variables = this.values.subarray(parameters.length, parameters.length + variables);
    this.code = Int32Array.from(steps.flatMap(([op, a, b = 0, c = 0]) => [INLINE.indexOf(op), a, b, c]));
    this.calls = steps.map(([op]) => {
      if (!INLINE.includes(op) && !CALLED.has(op)) throw new Error(`the operation "${op}" is unknown`);
      return CALLED.get(op);
    });
    Object.assign(this, { first: given.length, once, results, cost: steps.length - once });
    this.run(0);
  }

  run(from = this.once) {
    const { values, code, calls, first } = this;
    for (let i = from; i < calls.length; i++) {
      const a = values[code[4 * i + 1]];
      const b = values[code[4 * i + 2]];
      let value;
      switch (code[4 * i]) {
        case 0: value = a + b; break;
        case 1: value = a - b; break;
        case 2: value = a * b; break;
        case 3: value = a / b; break;
        case 4: value = -a; break;
        case 5: value = Math.exp(a); break;
        case 6: value = Math.min(a, b); break;
        case 7: value = Math.max(a, b); break;
        default: value = +calls[i](a, b, values[code[4 * i + 3]]);
      }
      values[first + i] = value;
    }
  }

  at(variables = []) {
    this.variables.set(variables);
    this.run();
    return this.results.map((place) => this.values[place]);
  }
}
