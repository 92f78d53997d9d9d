"""What each element of MathML may hold.

libSBML makes what it can of the rest, without a word: it reads 1,5 as 1, drops stray text, and takes a
misplaced degree for the radicand.
"""

import re
from collections.abc import Mapping, Sequence

from ecosweep.language.parser import NUMBER
from ecosweep.messages.keys import listed, shown

_REAL, _WHOLE = rf"\s*[-+]?{NUMBER}\s*", r"\s*[-+]?[0-9]+(?:\.0*)?\s*"
#: The texts of a number, on either side of its <sep/>.
_NUMBERS = {"real": [_REAL], "integer": [_WHOLE], "e-notation": [_REAL, _WHOLE], "rational": [_WHOLE, _WHOLE]}
_VALUES = (
    *("apply", "piecewise", "semantics", "lambda", "ci", "cn", "csymbol"),
    *("true", "false", "pi", "exponentiale", "infinity", "notanumber"),
)
_VALUE = f"(?:(?:{'|'.join(_VALUES)}) )"
#: The children's tags, each followed by a space. Any other element is empty.
_CHILDREN = {
    "math": f"{_VALUE}?",
    "apply": rf"(?:root (?:degree )?|log (?:logbase )?){_VALUE}|(?!(?:root|log|apply) )\S+ {_VALUE}*",
    "piecewise": "(?:piece )*(?:otherwise )?",
    "piece": _VALUE * 2,
    **dict.fromkeys(("otherwise", "degree", "logbase"), _VALUE),
    "lambda": f"(?:bvar )*{_VALUE}?",
    "bvar": "ci ",
    "semantics": f"{_VALUE}(?:annotation |annotation-xml )*",
    "cn": "(?:sep )?",
}


def fault(
    tag: str, attributes: Mapping[str, str], children: Sequence[str], texts: Sequence[str]
) -> str | None:
    """What is wrong with an element, and the remedy. `texts` stand before, between and after the children."""
    if not re.fullmatch(_CHILDREN.get(tag, ""), "".join(f"{child} " for child in children)):
        held = shown(listed(children), 100) if children else "nothing"
        return f"ends a <{tag}> that holds {held}, which is not valid MathML. Mend its parts or their order."
    if tag == "cn":
        kind = attributes.get("type", "real").strip()
        forms = _NUMBERS.get(kind, [])
        is_decimal = attributes.get("base", "10").strip() == "10"
        if not (is_decimal and len(forms) == len(texts) and all(map(re.fullmatch, forms, texts))):
            return (
                f"has {shown('<sep/>'.join(texts).strip())}, which is no decimal number of the type "
                f"{shown(kind)}. Write it as <cn>1.5</cn> or <cn>2e-3</cn>."
            )
    elif tag not in ("ci", "csymbol") and (stray := " ".join(texts).strip()):
        return f"has the loose text {shown(stray)} in a <{tag}>. Put a name in <ci>, and a number in <cn>."
    return None
