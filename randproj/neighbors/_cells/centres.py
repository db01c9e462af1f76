"""The centres of the cells, and what is known of the rows about each."""

import dataclasses
from typing import Any

import numpy as np

from randproj._format.fields import Field
from randproj._runtime.locks import cached_property

_REACH = 2.0  # radii of a cell within which an anchor must lie
_LARGEST = 1e36


@dataclasses.dataclass(frozen=True)
class Centres:
    """Centre j is ``anchors[anchor_of[j]] + offsets[j]``, and never moves.

    An anchor is in float64, and near enough to its centres that float32 can do the
    rest. Only cells that are `taking` get new rows. `tallies` has, for all rows that a
    cell ever got: their number; the sum of their distances from it, and of the squares;
    and the largest distance.
    """

    anchors: np.ndarray
    offsets: np.ndarray
    anchor_of: np.ndarray
    taking: np.ndarray
    tallies: np.ndarray

    @classmethod
    def none(cls, d: int) -> "Centres":
        """Return no centres of a width."""
        anchors, offsets = np.empty((0, d)), np.empty((0, d), np.float32)
        return cls(
            anchors, offsets, np.empty(0, np.int64), np.empty(0, bool), np.empty((0, 4))
        )

    def __len__(self) -> int:
        return len(self.offsets)

    def points(self, cells: Any = slice(None)) -> np.ndarray:
        """Return some centres, in float64."""
        return self.anchors[self.anchor_of[cells]] + self.offsets[cells]

    def with_points(self, points: np.ndarray, radii: np.ndarray) -> "Centres":
        """Add centres, whose rows lie at about these distances from them."""
        if not (new := len(points)):
            return self
        anchors = np.vstack([self.anchors, points.mean(axis=0), points])
        count, anchor_of = max(len(self.anchors), 1), np.empty(new, np.int64)
        for j, point in enumerate(points):
            gaps = np.linalg.norm(anchors[:count] - point, axis=1)
            anchor_of[j] = np.argmax(near := gaps <= _REACH * radii[j])
            if not near.any():
                anchors[count], anchor_of[j], count = point, count, count + 1
        return Centres(
            anchors[:count].copy(),
            np.vstack([self.offsets, (points - anchors[anchor_of]).astype(np.float32)]),
            np.append(self.anchor_of, anchor_of),
            np.append(self.taking, np.ones(new, bool)),
            np.vstack([self.tallies, np.zeros((new, 4))]),
        )

    def closed(self, cells: np.ndarray) -> "Centres":
        """Let some cells take no more rows."""
        taking = self.taking.copy()
        taking[cells] = False
        return dataclasses.replace(self, taking=taking)

    def tallied(self, cells: np.ndarray, lengths: np.ndarray) -> "Centres":
        """Count new rows, at these distances from their centres."""
        tallies, lengths = self.tallies.copy(), lengths.astype(float)
        for power in range(3):
            tallies[:, power] += np.bincount(cells, lengths**power, len(self))
        np.maximum.at(tallies[:, 3], cells, lengths)
        return dataclasses.replace(self, tallies=tallies)

    def only(self, cells: np.ndarray) -> "Centres":
        """Keep some cells, and the anchors that they use."""
        used, anchor_of = np.unique(self.anchor_of[cells], return_inverse=True)
        parts = self.offsets[cells], anchor_of.astype(np.int64), self.taking[cells]
        return Centres(self.anchors[used], *parts, self.tallies[cells])

    @cached_property
    def _squares(self) -> np.ndarray:
        parts = self.offsets, self.points()
        return np.array([np.einsum("ij,ij->i", x, x, dtype=float) for x in parts])

    def extents(self, longest: bool) -> tuple[np.ndarray, float]:
        """Return the extents that kernels take, and the usual length of a row.

        The usual distances in a cell are those within two standard deviations of their
        mean, and if `longest`, all above too.
        """
        counts, total, squares, largest = self.tallies.T
        mean, square = total / counts.clip(1), squares / counts.clip(1)
        width = 2 * np.sqrt((square - mean**2).clip(0))
        high = largest if longest else np.minimum(mean + width, largest)
        low = np.minimum((mean - width).clip(0), high)
        usual = np.sqrt(counts @ (self._squares[1] + square) / max(counts.sum(), 1))
        return np.column_stack([*self._squares, low, high]), max(float(usual), 1e-100)

    @staticmethod
    def check(state: Field) -> tuple[int, int]:
        """Check saved centres, and return their number and width."""
        anchors = state["anchors"].array(None, None)
        offsets = state["offsets"].array(None, anchors.shape[1], dtypes=[np.float32])
        anchor_of = state["anchor_of"].array(len(offsets), dtypes=[np.int64])
        inside = (anchor_of >= 0) & (anchor_of < len(anchors))
        state["anchor_of"].require(inside.all(), "name anchors")
        taking = state["taking"].array(len(offsets), dtypes=[bool])
        state["taking"].require(taking.any() or not len(taking), "leave a cell open")
        tallies = state["tallies"].array(len(offsets), 4)
        sound = (tallies >= 0) & (tallies < _LARGEST**3)
        state["tallies"].require(sound.all(), "be sums of lengths")
        for name, array in ("anchors", anchors), ("offsets", offsets):
            state[name].require(abs(array).max(initial=0) < _LARGEST, "be smaller")
        return offsets.shape
