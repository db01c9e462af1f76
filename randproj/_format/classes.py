"""The classes that a file may name."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self, TypeVar

from randproj._format.fields import Field

SAVED: dict[str, type["Saved"]] = {}  # by the name that a file gives them


class Saved:
    """Base of the classes that `save` stores. `saved` admits one to files.

    The state is the dict of ``__getstate__``, whose key "format" holds `_format`. Any
    change to the state takes a higher number, and the older ones must still load.
    """

    _format: ClassVar[int] = 1

    @classmethod
    def _check_state(cls, state: Field) -> int | None:
        """Refuse a state that no object has, before anything trusts it.

        Return the bytes that restoring takes beyond the state, if they may be many.
        """
        raise NotImplementedError

    def _state(self) -> Any:
        """Return what a file stores: as a rule, the same as a pickle does.

        It may wrap large arrays as `Bulk`. The other methods see plain ones.
        """
        return self.__getstate__()

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        """Return the object for a state that has passed `_check_state`."""
        restored: Any = cls.__new__(cls)
        restored.__setstate__(state)
        return restored

    def _check_format(self, state: Mapping[str, Any], what: str) -> None:
        """Refuse the pickled state of a `what` if a later release wrote it."""
        if state["format"] > self._format:
            raise ValueError(
                f"This {what} was pickled by a newer randproj. Upgrade it."
            )


_Class = TypeVar("_Class", bound=type[Saved])


def saved(*, format: int, name: str | None = None) -> Callable[[_Class], _Class]:
    """Let files hold a class, but not its subclasses, with states up to `format`."""

    def admit(cls: _Class) -> _Class:
        cls._format, SAVED[name or cls.__name__] = format, cls
        return cls

    return admit


def saved_kinds(base: type) -> list[type]:
    """Return the subclasses of `base` that a file may name."""
    return [cls for cls in SAVED.values() if issubclass(cls, base)]
