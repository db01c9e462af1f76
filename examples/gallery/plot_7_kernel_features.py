"""
Replace a kernel by random features
===================================

A linear model on random Fourier features comes close to a kernel model, and never forms
the kernel matrix. More features bring it closer.
"""

# %%
# We classify handwritten digits. The two baselines are ridge regression on the pixels,
# and ridge regression with the exact RBF kernel.
import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import train_test_split

import randproj as rp

X, X_test, y, y_test = train_test_split(
    *load_digits(return_X_y=True), test_size=0.5, random_state=0
)
alpha, gamma = 0.1, 1 / (X.shape[1] * X.var())

linear = RidgeClassifier(alpha).fit(X, y).score(X_test, y_test)
kernel = KernelRidge(alpha, kernel="rbf", gamma=gamma).fit(X, np.eye(10)[y])
exact = np.mean(kernel.predict(X_test).argmax(axis=1) == y_test)

# %%
# ``KitchenSinksClassifier`` joins the features and ridge regression in one estimator.
# On the right is the reason that it works: the dot products of the features approach
# the kernel. The default method draws frequencies at right angles, which gives a lower
# error than independent ones.
widths, scores = [64, 128, 256, 512, 1024], []
for width in widths:
    features = rp.RandomFourierFeatures(width, gamma=gamma, random_state=0)
    model = rp.KitchenSinksClassifier(features, alpha=alpha, scale=False).fit(X, y)
    scores.append(model.score(X_test, y_test))

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
left.plot(widths, scores, "o-", label="random features")
left.axhline(exact, color="black", linestyle="--", label="exact kernel")
left.axhline(linear, color="gray", linestyle=":", label="pixels")
left.set(xscale="log", xlabel="features", ylabel="accuracy on held-out digits")
left.set_ylim(0.9, 1)
left.set_xticks(widths, widths)
left.minorticks_off()
left.legend(loc="center right")
for method in "auto", "iid":
    rp.plot.kernel_error(X, widths, method=method, random_state=0, ax=right)
plt.show()
