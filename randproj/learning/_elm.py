"""Extreme learning machines: a random network under a ridge readout."""

from collections.abc import Sequence

from randproj._base.naming import public
from randproj._base.params import check_bool
from randproj._base.seeds import RandomStateLike
from randproj._format.classes import saved
from randproj.features._network import RandomNetwork
from randproj.learning._learner import Learner, documented
from randproj.learning._tasks import Classifier, Regressor


class _ELM(Learner):
    _shared_doc = """
    Parameters
    ----------
    layers : sequence of int, default=(1024,)
        The widths of the random layers.
    activation : {"relu", "sigmoid", "tanh", "sign", "cos"}, default="relu"
        As in `RandomNetwork`.
    alpha : float, default=0.1
        The penalty on the squared coefficients, as in scikit-learn's ``Ridge``. Zero
        gives the least-squares readout of least norm.
    scale : bool, default=True
        Whether columns are first brought to one range, and rows to unit spread.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.

    Attributes
    ----------
    features_ : RandomNetwork
        The fitted map. It is given the rows after they are scaled.
    {readout}
    n_samples_seen_, n_features_in_ : int

    References
    ----------
    Huang, Zhu and Siew, "Extreme Learning Machine: Theory and Applications".
    """

    def __init__(
        self,
        layers: Sequence[int] = (1024,),
        *,
        activation: str = "relu",
        alpha: float = 0.1,
        scale: bool = True,
        random_state: RandomStateLike = None,
    ) -> None:
        self.layers = layers
        self.activation = activation
        self.alpha = alpha
        self.scale = scale
        self.random_state = random_state

    def _new_map(self, seed: int) -> RandomNetwork:
        return RandomNetwork(self.layers, activation=self.activation, random_state=seed)

    def _scales(self) -> bool:
        return check_bool(self.scale, "scale")


@public("randproj")
@saved(format=2)
@documented
class ELMClassifier(_ELM, Classifier):
    """Classify with a network of which only the last, linear layer is trained.

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> X = np.random.default_rng(0).uniform(-1, 1, (500, 2))
    >>> y = np.where(np.hypot(*X.T) < 0.7, "in", "out")
    >>> model = rp.ELMClassifier(random_state=0).fit(X, y)
    >>> model.predict([[0.1, 0.2], [0.9, -0.8]]).tolist()
    ['in', 'out']
    """


@public("randproj")
@saved(format=2)
@documented
class ELMRegressor(_ELM, Regressor):
    """Regress with a network of which only the last, linear layer is trained.

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> x = np.linspace(0, 6000, 500)
    >>> model = rp.ELMRegressor(alpha=1e-4, random_state=0)
    >>> model = model.fit(x[:, None], np.sin(x / 1000))
    >>> model.predict([[1571], [4712]]).round(1)
    array([ 1., -1.])
    """
