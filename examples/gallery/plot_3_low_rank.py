"""
Approximate a photograph at low rank
====================================

A few singular values and their vectors hold most of a picture. ``randomized_svd``
returns just those few, by the method that is cheapest for the matrix.
"""

# %%
# The matrix has a row for each row of pixels, with the three colours side by side.
import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_image

import randproj as rp

photo = load_sample_image("china.jpg") / 255
A = photo.reshape(len(photo), -1)
U, s, Vt = rp.randomized_svd(A, 80, random_state=0)

# %%
# The first r terms give the best approximation of rank r.
_, axes = plt.subplots(2, 2, figsize=(8, 5.8), layout="constrained")
for ax, rank in zip(axes.flat, (5, 20, 80), strict=False):
    B = U[:, :rank] * s[:rank] @ Vt[:rank]
    share = rank * sum(A.shape) / A.size
    ax.imshow(B.reshape(photo.shape).clip(0, 1))
    ax.set_title(f"rank {rank}: {share:.0%} of the numbers")
axes[1, 1].imshow(photo)
axes[1, 1].set_title("the photograph")
for ax in axes.flat:
    ax.set_axis_off()
plt.show()

# %%
# The solver checks each value that it returns. They lie on top of LAPACK's.
exact = np.linalg.svd(A, compute_uv=False)
print(f"largest relative error: {abs(s / exact[:80] - 1).max():.0e}")

_, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
rp.plot.spectrum(exact[:200], label="LAPACK", ax=ax)
rp.plot.spectrum(s, label="randomized_svd", ax=ax)
plt.show()

# %%
# The photograph is by danielbuechele on Flickr, under CC BY 2.0.
