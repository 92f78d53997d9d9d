"""libSBML's model of a file: without errors, without submodels, and without features that we cannot run."""

from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from typing import Any

import libsbml

from ecosweep.formats.sbml.screening import refusal
from ecosweep.messages import limits
from ecosweep.messages.keys import Key, shown

# Faults that change no equation, and that published files have.
_HARMLESS = {
    *(libsbml.EmptyListElement, libsbml.EmptyListInReaction, libsbml.EmptyListInKineticLaw),
    *(libsbml.InvalidMetaidSyntax, libsbml.InvalidSBOTermSyntax, libsbml.InvalidUnitIdSyntax),
    *(libsbml.EmptyListOfUnits, libsbml.InvalidUnitKind, libsbml.CelsiusNoLongerValid),
}


def place(source: str, element: Any) -> Key:
    """An element as its author knows it, as in `reaction "growth"`."""
    noun = element.getElementName()
    id = element.getSymbol() if noun == "initialAssignment" else element.getId()
    return Key(source, f"{noun} {shown(id)}" if id else f"the {noun} at line {element.getLine()}")


def read_document(xml: str, key: Key) -> Any:
    """The caller must keep the document, which owns the memory of its model."""
    document = libsbml.readSBMLFromString(xml)
    _check_errors(document, key)
    if document.getModel() is None:
        raise key.error("has no model element. Export the model as SBML again.")
    if document.getPlugin("comp") is not None:
        _flatten(document, key)
    for element, feature, remedy in _unsupported(document.getModel()):
        raise refusal(key, f"{feature} ({place(key.source, element).path})", remedy)
    return document


def _check_errors(document: Any, key: Key) -> None:
    for error in map(document.getError, range(document.getNumErrors())):
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and error.getErrorId() not in _HARMLESS:
            # The last line is about this file, and those before it quote the standard.
            detail = error.getMessage().strip().rpartition("\n")[2].strip()
            detail = error.getShortMessage() if detail.startswith("Reference:") else detail
            raise key.error(
                f"is not valid SBML at line {error.getLine()}: {shown(detail, 300)}. "
                "Mend that line, or export the model again."
            )


def _unsupported(model: Any) -> Iterator[tuple[Any, str, str]]:
    for event in model.getListOfEvents():
        yield event, "an event", "Remove it, and set what it changes in a study."
    for rule in model.getListOfRules():
        if rule.isAlgebraic():
            yield rule, "an algebraic rule", "Solve it for its variable, and write an assignment rule."
    for reaction in model.getListOfReactions():
        if reaction.getFast():
            yield reaction, "a fast reaction", 'Set fast="false", and give it a large rate constant.'


def _flatten(document: Any, key: Key) -> None:
    """Submodels become part of the main one, with names such as `patch1__N`."""
    package = document.getPlugin("comp")
    for external in package.getListOfExternalModelDefinitions():
        feature = f"an external model ({shown(external.getSource())})"
        raise refusal(key, feature, "No other file is opened: flatten the model into one file.")
    models = [document.getModel(), *package.getListOfModelDefinitions()]
    _check_size(models, key)
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    # Validation would refuse faults of no consequence, and takes unbounded time.
    options.addOption("performValidation", False)
    if document.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS:
        _check_errors(document, key)
        raise key.error("has submodels that do not fit together. Check their ports and replacements.")


def _check_size(models: list[Any], key: Key) -> None:
    """A few submodels that each hold the next twice over would fill the memory."""
    parts = {
        model.getId(): [part.getModelRef() for part in model.getPlugin("comp").getListOfSubmodels() or ()]
        for model in models
    }
    if len(parts) < len(models):
        raise key.error("has two models with the same id. Rename one of them.")
    sizes = {model.getId(): len(model.toSBML()) for model in models}
    depths: dict[str, int] = {}
    try:
        order = list(TopologicalSorter(parts).static_order())
    except CycleError:
        raise key.error("has a submodel that contains itself. Break the circle.") from None
    for id in order:
        if id not in parts:
            raise key.error(f"has a submodel of {shown(id)}, which is not defined. Add its modelDefinition.")
        sizes[id] += sum(sizes[part] for part in parts[id])
        depths[id] = 1 + max((depths[part] for part in parts[id]), default=0)
        key.within(sizes[id], limits.FILE_BYTES, "bytes with its submodels written out", "Use fewer.")
        key.within(depths[id], limits.SUBMODEL_NESTING, "levels of submodels", "Flatten the model.")
