"""A network as differential equations: which names are states, which parameters and which formulas."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

from ecosweep.formats.sbml.mathml import RATE_OF
from ecosweep.formats.sbml.network import Network, Species
from ecosweep.formats.sbml.operators import total, without
from ecosweep.formats.sbml.screening import refusal
from ecosweep.language.algebra import ONE, ZERO, divide, multiply
from ecosweep.language.derivatives import differentiate
from ecosweep.language.expressions import Expr, call, evaluate, name, names, number, replace, substitute, walk
from ecosweep.messages import limits
from ecosweep.messages.keys import Key, listed


class System:
    """`rates`, `formulas` and `initial` use one another's names, and those of the `parameters`."""

    def __init__(self, network: Network) -> None:
        self._network, self.keys, self.titles = network, network.keys, network.titles
        self.formulas = network.assigned | network.reactions
        self._moving = self._find_moving()
        #: Species that only their compartment's growth changes.
        self._diluted = {
            id: species.size
            for id, species in network.species.items()
            if species.size.id in self._moving and id not in self._moving and id not in self.formulas
        }
        changed = {id for id, species in network.species.items() if species.changes}
        states = [id for id in self.keys if id in network.rates or id in changed]
        Key(network.source).within(len(states), limits.STATES, "states", "Use a smaller model.")
        self.rates = {
            id: self._balance(id, network.species[id]) if id in changed else network.rates[id]
            for id in states
        }
        self.parameters: dict[str, float] = {}
        #: Each state's initial value, as an expression of the parameters, if the file gives one.
        self.initial: dict[str, Expr] = {}
        self.remarks = list(network.remarks)
        # What an initial assignment or a diluted species needs of time 0 is filled in last.
        self.formulas |= {id: divide(name(f"{id}#amount"), size) for id, size in self._diluted.items()}
        self._assignments = dict(network.initial)
        self._resized: dict[str, Expr] = {}
        self._write_out_rates_of_change()
        self._start()

    def _find_moving(self) -> set[str]:
        """The names whose values may change in time."""
        network = self._network
        moving = {"t", *network.rates, *(id for id, species in network.species.items() if species.changes)}
        needs = {id: names([body]) for id, body in self.formulas.items()}
        needs |= {id: names([each.size]) for id, each in network.species.items() if id not in needs}
        # What is circular here is refused later, by what it is.
        users: dict[str, list[str]] = {}
        for id, used in needs.items():
            for other in used:
                users.setdefault(other, []).append(id)
        reached, waiting = set(moving), list(moving)
        while waiting:
            new = set(users.get(waiting.pop(), ())) - reached
            reached |= new
            waiting += new
        return moving | (reached - network.species.keys())

    def _balance(self, id: str, species: Species) -> Expr:
        """Reactions change the amount. Most laws have the compartment as a factor, which then cancels."""
        laws = [self._network.reactions[reaction] for reaction in species.changes]
        weights, size = list(species.changes.values()), species.size
        cancelled = [bare for law in laws if (bare := without(size, law)) is not None]
        if size is not ONE and len(cancelled) == len(laws):
            rate = total(list(zip(weights, cancelled, strict=True)))
        else:
            rate = divide(total(list(zip(weights, laws, strict=True))), size)
        rate = multiply(species.conversion, rate)
        if size.id in self._moving:
            rate = call("-", rate, divide(multiply(name(id), call(RATE_OF, size)), size))
        return rate

    def _write_out_rates_of_change(self) -> None:
        """Each `rateOf` becomes a derivative, by the chain rule."""
        tables = (self.rates, self.formulas, self._assignments)
        roots = [root for table in tables for root in table.values()]
        wanted = [node for node in walk(roots) if node.op == RATE_OF]
        # The rate of a name waits for those of the names in its formula.
        meanings: dict[Expr, Expr] = {}
        while wanted:
            if (node := wanted.pop()) not in meanings:
                meanings[node] = self._rate_of(node.args[0])
                wanted += [part for part in walk([meanings[node]]) if part.op == RATE_OF]
        needs = {node: [x for x in walk([body]) if x.op == RATE_OF] for node, body in meanings.items()}
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            ids = [id for id in names(error.args[1]) if id in self.keys]
            raise refusal(
                self.keys[ids[0]],
                f"an algebraic loop (the rates of {listed(ids)} depend on themselves)",
                'If a compartment depends on its species, give those hasOnlySubstanceUnits="true".',
            ) from None
        done: dict[Expr, Expr] = {}
        for node in order:
            done[node] = replace([meanings[node]], {need: done[need] for need in needs[node]})[0]
        for table in tables:
            table.update(zip(list(table), replace(list(table.values()), done), strict=True))

    def _rate_of(self, expression: Expr) -> Expr:
        id = expression.id
        if id in self.rates:
            return self.rates[id]
        if id not in self.formulas and expression.op == "name":
            return ONE if id == "t" else ZERO
        body = self.formulas.get(id, expression)
        if any(node.op == RATE_OF for node in walk([body])):
            key = self.keys.get(id) or next(iter(self.keys.values()))
            raise refusal(key, "a second derivative (rateOf of a rateOf)", "Give the first a rate rule.")
        changing = [x for x in names([body]) if x == "t" or x in self.rates or x in self.formulas]
        return differentiate([body], {x: call(RATE_OF, name(x)) for x in changing})[0]

    def _start(self) -> None:
        """Every value at time 0. Those that stay as they are become parameters, or formulas of them."""
        network, first = self._network, self.formulas | self._assignments
        for id, size in self._diluted.items():
            first[f"{id}#amount"] = multiply(name(id), size)
            if id not in self._assignments:
                del first[id]
        for id, given in network.values.items():
            times, over = network.species[id].scale if id in network.species else (ONE, ONE)
            first[id] = divide(multiply(number(given), times), over) if given else ZERO
        values: dict[str, Expr] = {"t": ZERO}
        for id in self._order(first):
            used = names([first[id]])
            if not values.keys() >= set(used):
                continue
            value = values[id] = substitute([first[id]], {x: values[x] for x in used})[0]
            if id in self.rates:
                self.initial[id] = value
            elif id in self.keys and id not in self._diluted:
                values[id] = self._settle(id, value)
        self._leave_out_the_unknown(values)
        amounts = {id: value for id, value in values.items() if id.endswith("#amount")}
        for table in (self.rates, self.formulas):
            table.update(zip(list(table), substitute(list(table.values()), amounts), strict=True))
        for table in (self.rates, self.formulas, self.initial):
            table.update(zip(list(table), substitute(list(table.values()), self._resized), strict=True))
        self.parameters = {id: self.parameters[id] for id in self.keys if id in self.parameters}

    def _settle(self, id: str, value: Expr) -> Expr:
        """What a name that is no state stands for in other initial values."""
        if id in self.formulas and names([self.formulas[id]]):
            return value
        plain = self._network.values
        if (id in plain and plain.keys() >= set(names([value]))) or not names([value]):
            self.parameters[id] = self.keys[id].number(evaluate([value], self.parameters)[0])
            self.formulas.pop(id, None)
            for size in names([value]):
                self._follow(id, size)
        else:
            self.formulas[id] = value
        return name(id)

    def _follow(self, id: str, size: str) -> None:
        """A fixed species that is given in the other unit is still one number, which a study may set.

        That number holds at the file's own size of its compartment. At another, what was given stays.
        """
        now, then = name(size), number(self.parameters[size])
        is_amount = self._network.species[id].size is ONE
        self._resized[id] = divide(multiply(name(id), now if is_amount else then), then if is_amount else now)
        given, meant = ("a concentration", "amount") if is_amount else ("an amount", "concentration")
        self.remarks.append(
            f"{id} is given as {given}, so the parameter is its {meant} at {size} = {then.value:g}"
        )

    def _leave_out_the_unknown(self, values: Mapping[str, Expr]) -> None:
        """A name without a value is a fault only if a rate needs it."""
        known = {"t", *self.rates, *self.parameters, *(id for id in values if id.endswith("#amount"))}
        causes: dict[str, str] = {}
        for id in self._order(self.formulas):
            if lacking := [x for x in names([self.formulas[id]]) if x not in known]:
                causes[id] = causes.get(lacking[0], lacking[0])
                del self.formulas[id]
            else:
                known.add(id)
        for id in names(self.rates.values()):
            if id not in known:
                raise self.keys[causes.get(id, id).partition("#")[0]].error(
                    "has no value, or is set from something that has none. Give it one."
                )
        if unknown := [id for id in self.keys if id not in known]:
            self.remarks.append(f"left out, with no value and no rate that needs one: {listed(unknown)}")
        if unknown := [id for id in self.rates if id not in self.initial]:
            self.remarks.append(f"no initial value is given for {listed(unknown)}")
        # A reaction is written out in the rates. It keeps its name only if a formula uses that.
        used = set(names([*self.rates.values(), *self.formulas.values(), *self.initial.values()]))
        for id in self._network.reactions.keys() - used:
            self.formulas.pop(id, None)
            self.parameters.pop(id, None)

    def _order(self, bodies: Mapping[str, Expr]) -> list[str]:
        """Each name after those that it uses."""
        needs, size = {}, 0
        for id, body in bodies.items():
            nodes = list(walk([body]))
            needs[id] = [node.id for node in nodes if node.id in bodies]
            if (size := size + len(nodes)) > 4 * limits.OPERATIONS:
                raise self.keys[id.partition("#")[0]].error(
                    f"takes the model past the limit of {limits.OPERATIONS:,} operations."
                )
        try:
            return list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            loop = [id.partition("#")[0] for id in error.args[1][::-1]]
            raise self.keys[loop[0]].error(
                f"is circular: it depends on itself ({listed(loop).replace(', ', ' -> ')}). Break the cycle."
            ) from None
