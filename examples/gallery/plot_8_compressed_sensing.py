"""
Recover a picture from few measurements
=======================================

A picture is nearly sparse in the basis of cosines. So it can be found again from fewer
random measurements than it has pixels, which is known as compressed sensing.
"""

# %%
# The picture is a flower of 48 x 48 pixels.
import matplotlib.pyplot as plt
import numpy as np
from scipy.fft import dctn, idctn
from sklearn.datasets import load_sample_image

import randproj as rp

photo = load_sample_image("flower.jpg")[25:409, 125:509, 0] / 255
picture = photo.reshape(48, 8, 48, 8).mean(axis=(1, 3))

# %%
# Each measurement is a sum of all pixels, with random signs. The solver is given the
# same sums in terms of cosines, and looks for a few cosines that explain them. The
# picture is only nearly sparse, so ``tol`` allows some of it to stay unexplained.
_, axes = plt.subplots(1, 4, figsize=(9, 2.9), layout="constrained")
for ax, share in zip(axes, (0.1, 0.25, 0.5), strict=False):
    m = int(share * picture.size)
    S = rp.operators.Rademacher(m, picture.size, random_state=0)
    measured = S @ picture.ravel()

    masks = S.toarray().reshape(m, 48, 48)
    in_cosines = dctn(masks, axes=(1, 2), norm="ortho").reshape(m, -1)
    weights = rp.recover_sparse(in_cosines, measured, m // 8, tol=0.3)
    found = idctn(weights.reshape(48, 48), norm="ortho")

    error = np.linalg.norm(found - picture) / np.linalg.norm(picture)
    ax.imshow(found, cmap="gray", vmin=0, vmax=1)
    ax.set_title(f"{m} measurements\nerror {error:.0%}")
axes[3].imshow(picture, cmap="gray", vmin=0, vmax=1)
axes[3].set_title(f"the picture\n{picture.size} pixels")
for ax in axes:
    ax.set_axis_off()
plt.show()

# %%
# The photograph is by vultilion on Flickr, under CC BY 2.0.
