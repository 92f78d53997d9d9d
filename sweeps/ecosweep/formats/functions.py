"""A Python function of JAX arrays as the equations of a model: how it is called, and what it must return."""

import inspect
from collections import namedtuple
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ecosweep import backends
from ecosweep.formats.jaxprs import expressions
from ecosweep.language.expressions import Values, name
from ecosweep.language.printer import abbreviated
from ecosweep.messages import limits
from ecosweep.messages.errors import InputError
from ecosweep.messages.keys import Key, Table, advice, listed, shown

_KEY = Key("Model.from_function")
_FORMS = "Take states, parameters and t by name, or (t, y, p), or (y, p)."
_USUAL = {"_", "time", "y", "state", "p", "args", "params", "parameters"}


def traced(
    function: Callable[..., Any], starts: Any, parameters: Any, quantities: Any
) -> tuple[dict[str, str], dict[str, str], dict[str, Any]]:
    """The rates and the definitions as text, and the parameters' defaults."""
    states = list((_KEY / "starts").table(starts))
    if not states:
        raise (_KEY / "starts").error('is empty. Name every state, as in {"N": (0.01, 10), "P": (0.01, 5)}.')
    (_KEY / "starts").within(len(states), limits.STATES, "states", "Use a smaller model.")
    defaults = (_KEY / "parameters").table(parameters)
    invoke, defaults = _caller(function, states, defaults)
    ids = ["t", *states, *defaults]

    def rates(*values: jax.Array) -> jax.Array:
        return _stacked(invoke(dict(zip(ids, values, strict=True))), states)

    with jax.enable_x64(True), jax.default_device(backends.for_small_work()):
        try:
            program = jax.make_jaxpr(rates)(*np.ones(len(ids)))
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            raise _KEY.error(
                f"cannot trace the function ({type(error).__name__}). Use jax.numpy in place of numpy "
                "and math, and jnp.where in place of if, min and max."
            ) from error
        (roots,) = expressions(program, [name(id) for id in ids], _KEY)
    texts, definitions = abbreviated(list(roots), {*ids, *(_KEY / "quantities").table(quantities)})
    return dict(zip(states, texts, strict=True)), definitions, defaults


def _caller(
    function: Callable[..., Any], states: list[str], given: Table
) -> tuple[Callable[[Values], Any], dict[str, Any]]:
    """A way to call the function on values by name, and the parameters with those of its signature."""
    if not callable(function):
        raise _KEY.error(f"takes a function, not {shown(function)}.")
    arguments = inspect.signature(function).parameters.values()
    named = [a for a in arguments if a.kind not in (a.VAR_POSITIONAL, a.VAR_KEYWORD)]
    own = {a.name: a.default for a in named if a.name not in (*states, "t") and _is_number(a.default)}
    defaults = {**own, **given}
    rest = [
        a.name for a in named if a.name not in defaults and (a.default is a.empty or a.name in ("t", *states))
    ]
    takes_all = any(a.kind == a.VAR_KEYWORD for a in arguments)
    keywords = [id for id in defaults if takes_all or id in (a.name for a in named)]
    roles = _roles(rest, states, list(defaults), bundled=bool(defaults) and not keywords)

    def invoke(values: Values) -> Any:
        if roles is None:
            return function(**{id: values[id] for id in (*rest, *keywords)})
        parts = {
            "t": values["t"],
            "y": jnp.stack([values[id] for id in states]),
            "p": _bundle({id: values[id] for id in defaults}),
        }
        return function(*(parts[role] for role in roles), **{id: values[id] for id in keywords})

    return invoke, defaults


def _roles(names: list[str], states: list[str], parameters: list[str], bundled: bool) -> str | None:
    """Which of t, y and p each of these arguments is. None if they are the states themselves."""
    others = [id for id in names if id != "t"]
    strangers = [id for id in others if id not in states]
    # An array named y may hold a state named y.
    if not strangers and (others != ["y"] or len(states) == 1):
        return None
    if "t" in names:
        roles = "yp"[: names.index("t")] + "t" + "yp"[names.index("t") : len(others)]
    else:
        roles = {1: "y", 2: "yp" if bundled else "ty", 3: "typ"}.get(len(names), "")
    # With a state among them, another name is more likely a slip for a parameter.
    if len(roles) != len(names) or (strangers != others and set(strangers) - _USUAL):
        stranger = strangers[-1]
        raise _KEY.error(
            f'got a function whose argument "{stranger}" is neither a state nor a parameter. '
            f"{advice(stranger, [*states, *parameters], 'known names')} {_FORMS}"
        )
    return roles


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def _bundle(values: Values) -> Any:
    """Parameters as `p.r`, `p["r"]`, `p[0]`, `r, K = p` or `**p`. A named tuple may enter `jax.jit`."""
    ids = list(values)

    def place(id: str) -> int:
        if id not in ids:
            hint = advice(id, ids, "parameters")
            raise _KEY.error(f"got a function that uses {shown(id)}, which is not in parameters. {hint}")
        return ids.index(id)

    class Parameters(namedtuple("Parameters", ids, rename=True)):  # type: ignore[misc]
        def __getitem__(self, id: Any) -> Any:
            return super().__getitem__(place(id) if isinstance(id, str) else id)

        def __getattr__(self, id: str) -> Any:
            return object.__getattribute__(self, id) if id.startswith("_") else self[id]

        def keys(self) -> list[str]:
            return ids

    return Parameters(*values.values())


def _stacked(result: Any, states: list[str]) -> jax.Array:
    wrong = InputError(f"{_KEY.source}: the function must return one rate for each of {listed(states)}.")
    if isinstance(result, Mapping):
        if set(result) != set(states):
            raise wrong
        result = [result[id] for id in states]
    parts = [jnp.ravel(part) for part in jax.tree.leaves(result)]
    if sum(part.size for part in parts) != len(states):
        raise wrong
    return jnp.concatenate(parts)
