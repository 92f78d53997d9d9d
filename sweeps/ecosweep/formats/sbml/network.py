"""What an SBML model declares, in our names and expressions: values, rules and reactions."""

import math
from collections import ChainMap, Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from ecosweep.formats.sbml.document import place
from ecosweep.formats.sbml.mathml import Reader
from ecosweep.formats.sbml.spelling import Spelling
from ecosweep.formats.text import ILLEGIBLE
from ecosweep.language.algebra import ONE, ZERO, add, negate
from ecosweep.language.expressions import Expr, name, number
from ecosweep.messages import limits
from ecosweep.messages.keys import Key, advice, listed, shown


class Species(NamedTuple):
    #: What its amount is divided by: its compartment, or 1 if it stands for the amount itself.
    size: Expr
    #: Its given value times the first of these, over the second, is what it stands for.
    scale: tuple[Expr, Expr]
    conversion: Expr
    #: For each reaction that changes it, by how much.
    changes: dict[str, Expr]


class Network:
    def __init__(self, model: Any, source: str, marks: Mapping[str, str]) -> None:
        self.source, self._reader = source, Reader(model, source, marks)
        elements = _declared(model, source)
        self._spelling = Spelling(elements)
        self._symbols = {id: name(ours) for id, ours in self._spelling.names.items()}
        #: Every name, in the file's order.
        self.keys = {self._symbols[id].id: place(source, element) for id, element in elements.items()}
        #: The names for people, where they say more than the ids.
        self.titles = {
            self._symbols[id].id: title[: limits.NAME_LENGTH].strip()
            for id, element in elements.items()
            if (title := " ".join(element.getName().split())) not in ("", id) and title.isprintable()
        }
        self.values: dict[str, float] = {}
        self.assigned: dict[str, Expr] = {}
        self.rates: dict[str, Expr] = {}
        self.initial: dict[str, Expr] = {}
        self.reactions: dict[str, Expr] = {}
        self.remarks: list[str] = []
        if garbled := [id for id, title in self.titles.items() if ILLEGIBLE in title]:
            self.remarks.append(f"no label for {listed(garbled)}, whose name is not in UTF-8")
            self.titles = {id: title for id, title in self.titles.items() if id not in garbled}

        self._read_rules(model)
        self.species = {self._name(each): self._species(each, model) for each in model.getListOfSpecies()}
        for element in elements.values():
            self._read_value(element)
        for reaction in model.getListOfReactions():
            self._read_reaction(reaction, model)
        if model.getNumConstraints():
            self.remarks.append("the file's constraints change no rate, and are not checked")
        self.remarks += self._spelling.remarks()

    def _name(self, element: Any) -> str:
        return self._symbols[element.getId()].id

    def _symbol(self, id: str, key: Key) -> Expr:
        if id not in self._symbols:
            raise key.error(f"names {shown(id)}, which is not defined. {advice(id, self._symbols, 'ids')}")
        return self._symbols[id]

    def _read_rules(self, model: Any) -> None:
        rules = [
            (rule, rule.getVariable(), self.rates if rule.isRate() else self.assigned)
            for rule in model.getListOfRules()
        ]
        rules += [(each, each.getSymbol(), self.initial) for each in model.getListOfInitialAssignments()]
        for rule, variable, table in rules:
            # Level 3 allows one without a formula, and it then has no effect.
            if rule.isSetMath():
                key = place(self.source, rule)
                id = self._symbol(variable, key).id
                if model.getReaction(variable) is not None:
                    raise key.error("sets a reaction. Write its kinetic law instead.")
                if id in table or id in self.assigned or (table is self.assigned and id in self.rates):
                    raise key.error("sets what another rule sets already. Remove one of them.")
                table[id] = self._reader.read(rule.getMath(), self._symbols, key)

    def _species(self, species: Any, model: Any) -> Species:
        key = self.keys[self._name(species)]
        compartment = model.getCompartment(species.getCompartment())
        if compartment is None:
            raise key.error(f"is in {shown(species.getCompartment())}, which is no compartment. Add it.")
        volume = self._symbols[compartment.getId()]
        if compartment.getSpatialDimensionsAsDouble() == 0 and not compartment.isSetSize():
            volume = ONE
        is_amount = species.getHasOnlySubstanceUnits() or compartment.getSpatialDimensionsAsDouble() == 0
        if species.isSetInitialAmount() and species.isSetInitialConcentration():
            raise key.error("has both an initial amount and an initial concentration. Remove one of them.")
        if species.isSetInitialAmount():
            scale = ONE, ONE if is_amount else volume
        else:
            scale = volume if is_amount else ONE, ONE
        factor = species.getConversionFactor() or model.getConversionFactor()
        return Species(ONE if is_amount else volume, scale, self._symbol(factor, key) if factor else ONE, {})

    def _read_value(self, element: Any) -> None:
        id, noun, value = self._name(element), element.getElementName(), math.nan
        if noun == "species" and element.isSetInitialAmount():
            value = element.getInitialAmount()
        elif noun == "species" and element.isSetInitialConcentration():
            value = element.getInitialConcentration()
        elif noun == "parameter" and element.isSetValue():
            value = element.getValue()
        elif noun == "compartment" and element.isSetSize():
            value = element.getSize()
        elif noun == "speciesReference":
            value = element.getStoichiometry()
        if id in self.assigned or id in self.initial:
            return
        if not math.isnan(value):
            self.values[id] = self.keys[id].number(value)
        elif noun in ("compartment", "speciesReference"):
            self.values[id] = 1.0
            self.remarks.append(f"{id} has no value in the file, and is taken as 1")

    def _read_reaction(self, reaction: Any, model: Any) -> None:
        id, law = self._name(reaction), reaction.getKineticLaw()
        key = self.keys[id]
        if law is None or not law.isSetMath():
            raise key.error("has no kinetic law, so its rate is not known. Add one.")
        local = {}
        for parameter in map(law.getParameter, range(law.getNumParameters())):
            if parameter.getId() in local:
                raise key.error(f"has two parameters called {shown(parameter.getId())}. Remove one of them.")
            ours = self._spelling.new(f"{reaction.getId()}_{parameter.getId()}")
            local[parameter.getId()] = name(ours)
            self.keys[ours] = Key(key.source, f"parameter {shown(parameter.getId())} of {key.path}")
            if parameter.isSetValue() and not math.isnan(parameter.getValue()):
                self.values[ours] = self.keys[ours].number(parameter.getValue())
        self.reactions[id] = self._reader.read(law.getMath(), ChainMap(local, self._symbols), key)
        for sign, reference in _references(reaction):
            species = model.getSpecies(reference.getSpecies())
            if species is None:
                raise key.error(f"changes {shown(reference.getSpecies())}, which is no species. Add it.")
            if species.getBoundaryCondition():
                continue
            target = self._name(species)
            if species.getConstant() or target in self.assigned or target in self.rates:
                raise key.error(
                    f"changes {shown(species.getId())}, which is constant or has a rule. "
                    'Give that species boundaryCondition="true".'
                )
            changes, amount = self.species[target].changes, self._stoichiometry(reference, key)
            changes[id] = add(changes.get(id, ZERO), negate(amount) if sign < 0 else amount)
            if changes[id] is ZERO:
                del changes[id]

    def _stoichiometry(self, reference: Any, key: Key) -> Expr:
        if reference.isSetStoichiometryMath() and reference.getStoichiometryMath().isSetMath():
            return self._reader.read(reference.getStoichiometryMath().getMath(), self._symbols, key)
        if _is_symbol(reference):
            return self._symbols[reference.getId()]
        if math.isnan(value := reference.getStoichiometry()):
            self.remarks.append(f"{key.path} has no stoichiometry for {reference.getSpecies()}: 1 is taken")
            return ONE
        return number(key.number(value / (reference.getDenominator() or math.nan)))


def _references(reaction: Any) -> Iterator[tuple[int, Any]]:
    yield from ((-1, each) for each in reaction.getListOfReactants())
    yield from ((1, each) for each in reaction.getListOfProducts())


def _is_symbol(reference: Any) -> bool:
    return reference.isSetId() and not reference.isSetStoichiometryMath()


def _declared(model: Any, source: str) -> dict[str, Any]:
    """The elements whose ids a formula may use."""
    key, reactions = Key(source), list(model.getListOfReactions())
    elements = [*model.getListOfSpecies(), *model.getListOfParameters(), *model.getListOfCompartments()]
    elements += [each for reaction in reactions for _, each in _references(reaction) if _is_symbol(each)]
    elements += reactions
    laws = [reaction.getKineticLaw() for reaction in reactions if reaction.isSetKineticLaw()]
    size = len(elements) + sum(law.getNumParameters() for law in laws)
    key.within(size, 2 * limits.NAMES, "ids", "Use a smaller model.")
    ids = Counter(each.getId() for each in [*elements, *model.getListOfFunctionDefinitions()])
    for id, uses in ids.items():
        if uses > 1:
            raise key.error(f"gives the id {shown(id)} to {uses} elements. Rename all but one.")
    return {element.getId(): element for element in elements}
