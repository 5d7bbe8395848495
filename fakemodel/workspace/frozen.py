"""JSON containers that refuse changes. They are real dicts and lists, since pyhf and ``json`` take no others."""

from typing import Any, NoReturn


def _refuse(*arguments: Any, **keywords: Any) -> NoReturn:
    raise TypeError("a Workspace cannot be changed; edit its to_dict(), and make a Workspace of that")


_NESTED = (dict, list)


def freeze(value: Any) -> Any:
    if isinstance(value, dict):
        return FrozenDict(
            {k: freeze(item) if isinstance(item, _NESTED) else item for k, item in value.items()}
        )
    if isinstance(value, list):
        return FrozenList([freeze(item) if isinstance(item, _NESTED) else item for item in value])
    return value


def thaw(value: Any, memo: Any = None) -> Any:
    if isinstance(value, dict):
        return {key: thaw(item) for key, item in value.items()}
    return list(map(thaw, value)) if isinstance(value, list) else value


class FrozenDict(dict[str, Any]):
    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse
    __deepcopy__ = thaw

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


class FrozenList(list[Any]):
    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse
    append = clear = extend = insert = pop = remove = reverse = sort = _refuse
    __deepcopy__ = thaw

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (list(self),)
