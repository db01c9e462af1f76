"""A class admits itself to files, checks its own state and numbers its own format."""

import pytest
from numpy.testing import assert_array_equal

import randproj as rp
from randproj._estimator import Estimator
from randproj._format.classes import SAVED, saved
from tests.stored import forgery
from tests.stored.files import forged, refusal
from tests.stored.objects import X


@pytest.fixture
def release():
    """Define a class that the package does not know, with a given format number."""

    def define(format):
        @saved(format=format)
        class Means(Estimator):
            def __init__(self, shift=0):
                self.shift = shift

            def fit(self, X):
                self._set_fitted(X, X.shape[1], mean_=X.mean(axis=0) + self.shift)
                return self

            @classmethod
            def _check_fit(cls, fit, d):
                fit["mean_"].array(d)

        return Means

    yield define
    SAVED.pop("Means", None)


def test_a_new_class_needs_only_its_own_definition(release, again):
    Means = release(1)
    loaded = again(Means(3).fit(X))
    assert type(loaded) is Means
    assert loaded.get_params() == {"shift": 3}
    assert_array_equal(loaded.mean_, X.mean(axis=0) + 3)


def test_a_new_class_checks_its_own_fit(release, file):
    rp.save(file, release(1)().fit(X))
    contents = forged(file.read_bytes(), "fit mean_", lambda x: x[1:])
    assert "shape (12" in refusal(file, contents)


def test_a_release_without_the_class_says_so(release, file):
    rp.save(file, release(1)())
    del SAVED["Means"]
    assert "unknown class 'Means'" in refusal(file, file.read_bytes())


def test_the_format_number_of_the_class_says_what_is_newer(release, file):
    rp.save(file, model := release(3)().fit(X))
    contents, state = file.read_bytes(), model.__getstate__()
    for format in 3, 4:
        Means = release(format)
        assert type(rp.load(file)) is Means
        Means().__setstate__(state)
    # The number of one class admits no file of another.
    assert "saved by a newer randproj" in refusal(file, forged("unary", "format", 2))
    Means = release(2)
    assert "its Means was saved by a newer randproj" in refusal(file, contents)
    with pytest.raises(ValueError, match="pickled by a newer randproj"):
        Means().__setstate__(state)


def test_newer_files(file):
    assert "format 3" in refusal(file, forgery.sealed(b"anything", version=3))
    for name in "gaussian", "transpose", "fourier", "sketch", "sign_index":
        assert "newer randproj" in refusal(file, forged(name, "format", 3))


def test_a_newer_pickle_is_refused():
    model = rp.RandomNetwork()
    with pytest.raises(ValueError, match="newer randproj"):
        model.__setstate__(model.__getstate__() | {"format": 2})
