"""Random kitchen sinks: any feature map under a ridge readout."""

import copy
from typing import Any

from randproj._base.naming import public
from randproj._base.params import check_bool, check_real
from randproj._base.seeds import RandomStateLike
from randproj._estimator import Transformer
from randproj._format.classes import saved
from randproj.features._fourier import RandomFourierFeatures
from randproj.learning._learner import Learner, documented
from randproj.learning._members import seed_params
from randproj.learning._tasks import Classifier, Regressor
from randproj.operators._random import later_seeds

_GAMMA = 0.5  # a Gaussian kernel as wide as the scaled rows are spread


class _KitchenSinks(Learner):
    _shared_doc = """
    Parameters
    ----------
    features : transformer, optional
        The map, with dense or sparse output; a copy of it is fitted. The default is
        ``RandomFourierFeatures(1024, gamma=0.5)``. If `X` is a frame, a map from
        another library is given frames, so it may choose columns or encode text.
    alpha : float, default=0.1
        The penalty on the squared coefficients, as in scikit-learn's ``Ridge``. Zero
        gives the least-squares readout of least norm.
    max_coef : float, optional
        A bound on the magnitude of every entry of `coef_`. With ``alpha=0`` this is the
        problem that Rahimi and Recht analyse. It takes some twenty solves per output.
    scale : bool, optional
        Whether columns are first brought to one range, and rows to unit spread. By
        default they are for the default map, and a map that is given sees `X` as it is.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed, for a map that has none of its own.

    Attributes
    ----------
    features_ : transformer
        The fitted map. It is given the rows after they are scaled.
    {readout}
    n_samples_seen_, n_features_in_ : int

    References
    ----------
    Rahimi and Recht, "Weighted Sums of Random Kitchen Sinks: Replacing Minimization
    with Randomization in Learning".
    """

    def __init__(
        self,
        features: Any = None,
        *,
        alpha: float = 0.1,
        max_coef: float | None = None,
        scale: bool | None = None,
        random_state: RandomStateLike = None,
    ) -> None:
        self.features = features
        self.alpha = alpha
        self.max_coef = max_coef
        self.scale = scale
        self.random_state = random_state

    def _new_map(self, seed: int) -> Any:
        if self.features is None:
            features = RandomFourierFeatures(gamma=_GAMMA, random_state=seed)
        else:
            features = _seeded_copy(self.features, seed)
        if isinstance(features, Transformer):
            features.set_output(transform="default")
        return features

    def _given_map(self) -> Any:
        return self.features

    def _scales(self) -> bool:
        if self.scale is None:
            return self.features is None
        return check_bool(self.scale, "scale")

    def _adapts(self) -> bool:
        return self._scales() or self.features is not None

    def _checked_penalty(self) -> tuple[float, float | None]:
        alpha, _ = super()._checked_penalty()
        if self.max_coef is None:
            return alpha, None
        return alpha, check_real(self.max_coef, "max_coef")


def _seeded_copy(features: Any, seed: int) -> Any:
    """Copy a transformer, and give a seed to each part of it that has none."""
    if isinstance(features, type) or not (
        hasattr(features, "fit") and hasattr(features, "transform")
    ):
        raise TypeError(
            "features must be None or a transformer with fit and transform, such as "
            f"RandomFourierFeatures(); got {features!r}."
        )
    features = copy.deepcopy(features)
    unseeded = sorted(k for k, v in seed_params(features).items() if v is None)
    for name, own in zip(unseeded, later_seeds(seed, len(unseeded)), strict=True):
        features.set_params(**{name: own % 2**32})  # all that scikit-learn takes
    return features


@public("randproj")
@saved(format=2)
@documented
class KitchenSinksClassifier(_KitchenSinks, Classifier):
    """Classify like a kernel machine, in time that is linear in the rows.

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> X = np.random.default_rng(0).uniform(-1, 1, (500, 2))
    >>> y = np.where(np.hypot(*X.T) < 0.7, "in", "out")
    >>> model = rp.KitchenSinksClassifier(random_state=0).fit(X, y)
    >>> model.predict([[0.1, 0.2], [0.9, -0.8]]).tolist()
    ['in', 'out']
    """


@public("randproj")
@saved(format=2)
@documented
class KitchenSinksRegressor(_KitchenSinks, Regressor):
    """Regress like a kernel machine, in time that is linear in the rows.

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> x = np.linspace(0, 6000, 500)
    >>> y = np.sin(x / 1000)
    >>> model = rp.KitchenSinksRegressor(random_state=0).fit(x[:, None], y)
    >>> model.predict([[1571], [4712]]).round(1)
    array([ 1., -1.])
    """
