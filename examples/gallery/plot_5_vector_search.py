"""
Ask a search for its recall
===========================

Most indexes have settings that you must tune until enough of the true neighbours come
back. ``VectorIndex`` takes that share itself as the setting. Here we check it.
"""

# %%
# The rows are patches of 8 x 8 pixels from two photographs. Some are held out as
# queries, and brute force finds their true neighbours.
import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_images
from sklearn.neighbors import NearestNeighbors

import randproj as rp

photos = np.array(load_sample_images().images, np.float32)
windows = np.lib.stride_tricks.sliding_window_view(photos, (8, 8), axis=(1, 2))
patches = windows[:, ::4, ::4].reshape(-1, 3 * 8 * 8)
Q, X = np.split(np.random.default_rng(0).permutation(patches), [500])
truth = NearestNeighbors().fit(X).kneighbors(Q, 10, return_distance=False)
print(f"{len(X)} rows of {X[0].nbytes} bytes")


def recall(ids: np.ndarray) -> float:
    """Return the share of the true neighbours that are among the ids."""
    return (ids[:, :, np.newaxis] == truth[:, np.newaxis]).any(axis=1).mean()


# %%
# There is no training step: add the rows, and search.
asked = [0.8, 0.9, 0.95, 0.99, 1]
_, ax = plt.subplots(figsize=(7, 4.5), layout="constrained")
for bits, keep_rows in (4, True), (4, False), (2, False):
    index = rp.VectorIndex(bits, keep_rows=keep_rows, random_state=0)
    index.add(X)
    found = [recall(index.search(Q, 10, recall=share)[1]) for share in asked]
    label = f"{bits=}, {keep_rows=}: {index.nbytes // len(X)} bytes a row"
    ax.plot(asked, found, "o-", label=label)
ax.axline((1, 1), slope=1, color="black", linestyle="--", label="as asked")
ax.set(xlabel="recall asked for", ylabel="share of the true 10 neighbours found")
ax.set_ylim(0.72, 1.01)
ax.legend(loc="lower right")
plt.show()

# %%
# With ``keep_rows=True``, the index ranks its candidates by their exact distances, and
# ``recall`` is a share of the true neighbours. Without the rows it is much smaller, and
# ``recall`` is a share of what a scan of all codes would find. The bits then set a
# ceiling, which ``recall=1`` reaches.
#
# Every index also takes your own ids, limits a search to some of them, and removes
# rows.
index.add(Q[:1], ids=[1_000_000])
print("nearest:", index.search(Q[:1], 3)[1])
print("among the first 100:", index.search(Q[:1], 3, allow=range(100))[1])
index.remove(1_000_000)
print("after the removal:", index.search(Q[:1], 3)[1])
