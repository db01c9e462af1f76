"""
Store vectors in a few bits
===========================

A quantiser rotates each row at random and rounds it. The rows can be restored roughly,
and their dot products can be estimated with error bars.
"""

# %%
# Each row is a handwritten digit of 8 x 8 pixels. Because of the rotation, the error
# looks like even noise, and each further bit about halves it.
import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits

import randproj as rp

X = load_digits().data

versions = {"original": X}
for bits in 4, 2, 1:
    quantizer = rp.RandomQuantizer(bits, random_state=0)
    codes = quantizer.fit_transform(X)
    versions[f"bits={bits}"] = quantizer.inverse_transform(codes)

_, axes = plt.subplots(4, figsize=(8, 3.6), layout="constrained")
for ax, (name, rows) in zip(axes, versions.items(), strict=True):
    ax.imshow(np.hstack(rows[:10].reshape(-1, 8, 8)), cmap="gray_r", vmin=0, vmax=16)
    ax.set(xticks=[], yticks=[])
    ax.set_ylabel(name, rotation=0, ha="right", va="center")
plt.show()

# %%
# Dot products come straight from the codes, each with a standard error. About 95% of
# the true products should lie within two standard errors of their estimates.
Q, rows = X[:100], X[100:]
quantizer = rp.RandomQuantizer(2, random_state=0)
codes = quantizer.fit_transform(rows)
estimates, std = quantizer.inner_products(Q, codes, return_std=True)
exact = Q @ rows.T
print(f"within two standard errors: {np.mean(abs(estimates - exact) < 2 * std):.1%}")

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
left.errorbar(exact[0, :40], estimates[0, :40], 2 * std[0, :40], fmt=".")
left.axline((exact.mean(), exact.mean()), slope=1, color="black", linewidth=0.8)
left.set(xlabel="exact product", ylabel="estimate from 2 bits")
rp.plot.quantizer_error(X, random_state=0, ax=right)
plt.show()
