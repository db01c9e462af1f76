"""Checks of a stored state, which name the place of a fault."""

import math
from collections.abc import Collection
from typing import Any, Self

import numpy as np
import scipy.sparse

from randproj._arrays import from_plain
from randproj._arrays.sparse import check_well_formed
from randproj._format.bulk import is_mapped

MOST = 2**63 - 1
FLOATS = (np.float32, np.float64)


class Field:
    """A value at some place in a state. Each check returns what it has accepted.

    `finish` refuses the keys that no check has asked for, so none slips through.
    """

    def __init__(self, value: Any, place: str) -> None:
        self.value, self._place = value, place
        self._parts: dict[str | int, Self] = {}

    def require(self, condition: object, wanted: str) -> None:
        """Refuse the value, unless `condition` holds."""
        if not condition:
            raise ValueError(f"{self._place} must {wanted}.")

    def finish(self) -> None:
        """Refuse unknown keys in each dict that has been looked into."""
        if self._parts and isinstance(self.value, dict):
            for key in self.value:
                self.require(key in self._parts, f"not have the key {key!r:.40}")
        for part in self._parts.values():
            part.finish()

    def _part(self, key: str | int) -> Self:
        if key not in self._parts:
            self._parts[key] = type(self)(self.value[key], f"{self._place}[{key!r}]")
        return self._parts[key]

    def __bool__(self) -> bool:
        return self.value is not None

    def __contains__(self, key: str) -> bool:
        return key in self.of_type(dict)

    def __getitem__(self, key: str) -> Self:
        self.require(key in self, f"have the key {key!r}")
        return self._part(key)

    def items(self, kind: type, *lengths: int) -> list[Self]:
        """Accept a list or a tuple, of one of the `lengths` if any are given."""
        count = len(self.of_type(kind))
        self.require(count in (lengths or [count]), f"not have {count} items")
        return [self._part(i) for i in range(count)]

    def keys(self, names: Collection[str]) -> dict[str, Any]:
        """Accept a dict of any values under just these names."""
        self.require(self.of_type(dict).keys() == {*names}, f"have the keys {[*names]}")
        return self.value

    def of_type(self, *kinds: type) -> Any:
        """Accept one of these classes, and no subclass."""
        if type(self.value) not in kinds:
            self.require(False, f"be {' or '.join(kind.__name__ for kind in kinds)}")
        return self.value

    def one_of(self, *choices: str | int | None) -> Any:
        """Accept one of these values, in its own type."""
        found = any(type(c) is type(self.value) and c == self.value for c in choices)
        self.require(found, f"be {' or '.join(map(repr, choices))}")
        return self.value

    def integer(self, low: int = 1, high: int = MOST) -> int:
        """Accept an integer in ``[low, high]``."""
        self.require(low <= self.of_type(int) <= high, f"be in [{low}, {high}]")
        return self.value

    def seed(self) -> int:
        """Accept a key of Philox."""
        return self.integer(0, 2**64 - 1)

    def real(self, low: float = -math.inf, high: float = math.inf) -> float:
        """Accept a finite float in ``[low, high]``."""
        x = self.of_type(float, np.float64)
        self.require(math.isfinite(x), "be finite")
        self.require(low <= x <= high, f"be in [{low:g}, {high:g}]")
        return float(x)

    def positive(self) -> float:
        """Accept a finite float above zero."""
        self.require(self.real() > 0, "be positive")
        return self.value

    def shaped(self, *shape: int | None, dtypes: Any = (np.float64,)) -> np.ndarray:
        """Accept an array by its shape and type alone, and read none of its values."""
        x = self.of_type(np.ndarray, np.memmap)
        self._has_shape(x.shape, shape)
        self.require(dtypes is None or x.dtype in dtypes, f"not have dtype {x.dtype}")
        return x

    def bulk(self, *shape: int | None, dtypes: Any = (np.float64,)) -> np.ndarray:
        """Accept what was a `Bulk`: as `shaped` if it is mapped, else as `array`.

        A mapped array may hold anything, so its values must never serve as indices.
        """
        check = self.shaped if is_mapped(self.value) else self.array
        return check(*shape, dtypes=dtypes)

    def array(self, *shape: int | None, dtypes: Any = (np.float64,)) -> np.ndarray:
        """Accept a finite array. None stands for any length, or for any dtype."""
        x = self.shaped(*shape, dtypes=dtypes)
        if x.dtype.kind == "f" and x.size:  # these two pass NaN on, and copy nothing
            with np.errstate(invalid="ignore"):
                self.require(np.isfinite([x.min(), x.max()]).all(), "be finite")
        return x

    def matrix(self, *shape: int | None, dtypes: Any = FLOATS) -> Any:
        """Accept a finite array with two axes, or what `as_plain` makes of CSR."""
        if type(self.value) is not dict:
            return self.array(*shape, dtypes=dtypes)
        n, d = (size.integer(0) for size in self["shape"].items(tuple, 2))
        self._has_shape((n, d), shape)
        stored = len(self["data"].array(None, dtypes=dtypes))
        self["indices"].array(stored, dtypes=[np.int64])
        indptr = self["indptr"].array(n + 1, dtypes=[np.int64])
        self["indptr"].require(indptr[-1] == stored, f"end at {stored}")
        check_well_formed(X := from_plain(self.value), self._place)
        return X

    def rows(self, *shape: int | None, dtypes: Any = FLOATS) -> Any:
        """Accept a `matrix` that, if sparse, has sorted indices and no duplicates."""
        X = self.matrix(*shape, dtypes=dtypes)
        canonical = not scipy.sparse.issparse(X) or X.has_canonical_format
        self.require(canonical, "have ascending indices in each row")
        return X

    def ascending(self, dtypes: Any) -> np.ndarray:
        """Accept a vector of one or more distinct values, in order."""
        x = self.array(None, dtypes=dtypes)
        if x.dtype == object:
            scalar = str | bytes | int | float | np.generic
            self.require(all(isinstance(each, scalar) for each in x), "hold scalars")
        self.require(len(x) and (x[:-1] < x[1:]).all(), "ascend, and not be empty")
        return x

    def names(self, count: int) -> None:
        """Accept the names of so many columns."""
        found = self.array(count, dtypes=[object])
        self.require(all(isinstance(name, str) for name in found), "hold strings")

    def _has_shape(self, found: tuple[int, ...], shape: tuple[int | None, ...]) -> None:
        fits = len(found) == len(shape) and all(
            wanted in (None, size) for wanted, size in zip(shape, found, strict=True)
        )
        self.require(fits, f"have shape {shape}, not {found}".replace("None", "any"))
