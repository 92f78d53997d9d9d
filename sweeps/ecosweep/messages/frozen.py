"""Objects that cannot be changed once checked, so that what is computed is what is stored."""

from typing import NoReturn, TypeVar

Value = TypeVar("Value")


class FrozenDict(dict[str, Value]):
    def _refuse(self, *args: object, **kwargs: object) -> NoReturn:
        raise TypeError("Models and studies cannot be changed in place. Use study.replace(...).")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse  # type: ignore

    def __reduce__(self) -> tuple[object, ...]:
        return dict, (dict(self),)


class Frozen:
    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{name} cannot be changed in place. Use study.replace(...).")

    def _set(self, **fields: object) -> None:
        vars(self).update({id: FrozenDict(v) if type(v) is dict else v for id, v in fields.items()})
