"""
Search by short bit strings
===========================

The signs of a random projection make a binary code. Rows at a small angle differ in few
bits, so counting bits can stand in for measuring distances.
"""

# %%
# The share of the bits in which two codes differ estimates the angle between their
# rows, as seen from the mean, over 180 degrees. The rows are handwritten digits.
import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits

import randproj as rp

Q, X = np.split(np.random.default_rng(0).permutation(load_digits().data), [200])
signs = rp.SignProjection(256, center=True, random_state=0).fit(X)
codes, query_codes = signs.transform(X), signs.transform(Q)

mean = X.mean(axis=0)
angles = np.degrees(np.arccos(1 - cdist(Q[:5] - mean, X - mean, "cosine")))
differing = rp.hamming_distances(query_codes[:5], codes)

_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
ax.scatter(angles, differing, s=4, alpha=0.3, linewidths=0)
ax.axline((90, 128), slope=256 / 180, color="black", linewidth=0.8)
ax.set(xlabel="angle in degrees", ylabel="bits that differ, of 256")
plt.show()

# %%
# ``HammingIndex`` finds the nearest codes exactly. They are not always those of the
# nearest rows, but a somewhat longer list holds nearly all of these.
truth = cdist(Q, X).argsort(axis=1)[:, :10]


def recall(ids: np.ndarray) -> float:
    """Return the share of the true neighbours that are among the ids."""
    return (ids[:, :, np.newaxis] == truth[:, np.newaxis]).any(axis=1).mean()


lengths = [10, 20, 50, 100, 200]
_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for n_bits in 256, 64, 32:
    coder = rp.SignProjection(n_bits, center=True, random_state=0)
    index = rp.HammingIndex()
    index.add(coder.fit_transform(X))
    found = [recall(index.search(coder.transform(Q), k)[1]) for k in lengths]
    ax.plot(lengths, found, "o-", label=f"{n_bits} bits")
ax.set(xlabel="nearest codes taken", ylabel="share of the true 10 neighbours")
ax.legend()
plt.show()

# %%
# ``SignIndex`` does both steps: codes make a shortlist, and exact distances rank it.
index = rp.SignIndex(random_state=0)
index.add(X)
print(f"true neighbours found: {recall(index.search(Q, 10)[1]):.1%}")

# %%
# ``HypercubeIndex`` looks at only a few of the codes. In return, the code that it finds
# may be up to ``1 + eps`` times as far as the nearest.
hashed = rp.HypercubeIndex(eps=0.5, delta=0.05, random_state=0)
hashed.add(codes)
distances = hashed.search(query_codes, 1)[0][:, 0]
least = rp.hamming_distances(query_codes, codes).min(axis=1)
print(f"within 1.5 times the least distance: {np.mean(distances <= 1.5 * least):.1%}")
