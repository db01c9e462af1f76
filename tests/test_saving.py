import copy
import inspect
import io
import os
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import randproj as rp
from randproj import _core
from tests.stored import forgery
from tests.stored.files import refusal
from tests.stored.objects import (
    CSR,
    FOLDER,
    OBJECTS,
    WORDS,
    X,
    Y,
    codes,
    results,
    rows,
)
from tests.support import PATHS, peak_memory

every_object = pytest.mark.parametrize("name", OBJECTS)
SEED = {"random_state": 0}
SMALL = rp.operators.Gaussian(2, 3, **SEED)


class TestRoundTrip:
    def test_the_table_has_every_public_class(self):
        modules = rp, rp.decomposition, rp.operators, rp.random_projection
        public = {
            getattr(module, name) for module in modules for name in module.__all__
        }
        classes = {
            c for c in filter(inspect.isclass, public) if Exception not in c.mro()
        }
        reports = {rp.DistortionReport, rp.LstsqResult, rp.RipConstant}
        covered = {type(rp.load(FOLDER / f"{name}.rp")) for name in OBJECTS}
        assert classes - covered == reports | {rp.operators.Operator}

    @every_object
    def test_results_and_bytes_stay(self, name, again, file):
        loaded = again(obj := OBJECTS[name]())
        assert type(loaded) is type(obj)
        assert repr(loaded) == repr(obj)
        assert vars(loaded).keys() | {"_cache"} == vars(obj).keys() | {"_cache"}
        assert_array_equal(results(loaded), results(obj))
        first = file.read_bytes()
        rp.save(file, loaded)
        assert file.read_bytes() == first

    @every_object
    def test_the_other_backend_opens_it(self, name, file, restore_path):
        for writer, reader in (PATHS[0], PATHS[-1]), (PATHS[-1], PATHS[0]):
            _core.use(writer)
            rp.save(file, obj := OBJECTS[name]())
            expected = results(obj)
            _core.use(reader)
            assert_allclose(results(rp.load(file)), expected, rtol=1e-5, atol=1e-6)

    def test_unfitted_estimators(self, again):
        models = (rp.load(FOLDER / f"{name}.rp") for name in OBJECTS)
        for model in filter(lambda obj: hasattr(obj, "fit"), models):
            blank = type(model)(**model.get_params(deep=False))
            assert repr(loaded := again(blank)) == repr(model)
            assert not loaded.__sklearn_is_fitted__()

    @pytest.mark.parametrize("data", [X > 0, CSR.astype("f4")])
    def test_fits_to_other_input(self, data, again):
        for name in OBJECTS:
            model = rp.load(FOLDER / f"{name}.rp")
            if hasattr(model, "n_features_in_") and "packed" not in name:
                model.set_params(**{"verify": False} if name == "verified" else {})
                assert_array_equal(results(again(model.fit(data, Y))), results(model))

    @pytest.mark.parametrize("scale", [0, 1e-320, 1e-8, 1e300])
    @pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
    def test_a_pca_at_any_scale(self, form, scale, again):
        for data in scale * rows(9, 90), scale * rows(9, 90) + 0.1:
            pca = rp.StreamingPCA(2, **SEED).fit(form(data))
            assert_array_equal(again(pca).mean_, pca.mean_)

    def test_automatic_sizes(self, again):
        wide = scipy.sparse.eye_array(3, 5000, format="csr")
        for kind in rp.RandomProjection, rp.random_projection.SparseRandomProjection:
            model = kind(eps=0.5, **SEED).fit(wide)
            assert again(model).n_components_ == model.n_components_

    def test_an_inverse_that_an_assignment_adds(self, again):
        model = rp.random_projection.GaussianRandomProjection(3, **SEED).fit(X)
        model.set_params(compute_inverse_components=True).components_ = X[:3]
        assert_array_equal(again(model).inverse_components_, model.inverse_components_)

    def test_frames(self, again):
        frame = pd.DataFrame(X).add_prefix("größe ")
        for model in rp.RandomProjection(3, **SEED), rp.StreamingPCA(3, **SEED):
            loaded = again(model.set_output(transform="pandas").fit(frame))
            assert loaded.transform(frame).equals(model.transform(frame))
            with pytest.raises(ValueError, match="same order"):
                loaded.transform(frame.iloc[:, ::-1])

    @pytest.mark.parametrize(
        "y",
        [
            WORDS.astype("S"),
            Y.astype(">i2"),
            Y.astype("M8[D]"),
            Y.astype(object),
            0 * Y,
        ],
        ids=["bytes", "swapped", "dates", "objects", "one"],
    )
    def test_labels(self, y, again):
        model = rp.ELMClassifier((4,), **SEED).fit(X, y)
        assert_array_equal(again(model).predict(X), model.predict(X))

    @pytest.mark.exhaustive
    def test_large_arrays_are_not_copied(self, file):
        sketch = rp.StreamingSketch((30_000, 6000), 1, **SEED)  # two arrays of 7.7 MB
        index = rp.SignIndex(8, **SEED)
        index.add(np.ones((4000, 500)))
        vectors = rp.VectorIndex(1, keep_rows=True, **SEED)
        vectors.add(rows(4000, 500))
        vectors.remove(7)
        strided = rp.RandomProjection(np.ones((2000, 2000), ">f8")[::2])
        for obj in index, vectors, strided, sketch:
            assert peak_memory(lambda obj=obj: rp.save(file, obj)) < 5e6
            assert file.stat().st_size > 15e6
        assert peak_memory(lambda: rp.load(file)) < 1.2 * file.stat().st_size


def remove_some(index, X, step):
    index.remove(index.add(X)[::3])


STREAMS = {
    "sketch": (
        lambda: rp.StreamingSketch((40, 90), 3, **SEED),
        lambda sketch, X, step: sketch.scale(0.9).update(X, 5 * step),
    ),
    "pca": (
        lambda: rp.StreamingPCA(3, random_state=np.random.default_rng(0)),
        lambda pca, X, step: pca.partial_fit(X + 1e6),
    ),
    "classifier": (
        lambda: rp.ELMClassifier((25,), **SEED),
        lambda model, X, step: model.partial_fit(X, np.arange(10) % (2 + step)),
    ),
    "regressor": (
        lambda: rp.KitchenSinksRegressor(rp.RandomBinningFeatures(4), **SEED),
        lambda model, X, step: model.partial_fit(X, X[:, 0]),
    ),
    "sign_index": (
        lambda: rp.SignIndex(8, n_candidates=3, **SEED),
        lambda index, X, step: index.add(X + step),
    ),
    "exhaustive_sign_index": (lambda: rp.SignIndex(8, **SEED), remove_some),
    "vector_index": (
        lambda: rp.VectorIndex(**SEED),
        lambda index, X, step: index.add(X.reshape(-1, 3) + step),
    ),
    "thinned_vector_index": (
        lambda: rp.VectorIndex(keep_rows=True, **SEED),
        lambda index, X, step: remove_some(index, X.reshape(-1, 3), step),
    ),
    "hamming_index": (
        rp.HammingIndex,
        lambda index, X, step: remove_some(index, np.packbits(X > 0, 1), step),
    ),
}


class TestStreams:
    @pytest.mark.parametrize("name", STREAMS)
    def test_stops_change_nothing(self, name, again):
        make, feed = STREAMS[name]
        steady, stopped = make(), make()
        for step in range(5):
            stopped = again(stopped)
            for obj in steady, stopped:
                feed(obj, rows(10, 90, step), step)
        assert_array_equal(results(stopped), results(steady))

    def test_hash_tables_come_back(self, again):
        index = rp.HypercubeIndex(**SEED)
        index.add(codes(4200, 64))
        loaded = again(index)
        for each in index, loaded:
            each.add(codes(10, 64, seed=2))
        assert len(loaded._now[0].parts) == 1
        assert_array_equal(results(loaded), results(index))

    @pytest.mark.parametrize(
        "name", ["sketch", "sign_index", "hypercube_index", "vector_index"]
    )
    def test_a_copy_shares_nothing_that_changes(self, name):
        before = results(obj := OBJECTS[name]())
        forgery._go_on(copy.copy(obj))
        assert_array_equal(results(obj), before)


class OnlyPublicNames(pickle.Unpickler):
    def find_class(self, module, name):
        parts = "decomposition", "operators", "random_projection"
        ours = "randproj", *(f"randproj.{part}" for part in parts)
        assert module.startswith(("numpy", "builtins")) or module in ours
        assert module.startswith("numpy") or not name.startswith("_")
        return super().find_class(module, name)


class TestFormat1:
    @every_object
    def test_files_and_pickles_give_their_results(self, name):
        expected = np.loadtxt(FOLDER / f"{name}.txt", ndmin=1)
        unpickled = pickle.loads((FOLDER / f"{name}.pickle").read_bytes())
        for obj in rp.load(FOLDER / f"{name}.rp"), unpickled:
            atol = 1e-5 if "vector" in name else 1e-7  # Its estimates are in float32.
            assert_allclose(results(obj), expected, rtol=1e-6, atol=atol)

    @every_object
    def test_pickles_name_nothing_private(self, name):
        OnlyPublicNames(io.BytesIO(pickle.dumps(OBJECTS[name]()))).load()

    def test_an_old_learner_merges_with_a_new_fit(self):
        new = OBJECTS["sinks_regressor"]()
        unpickled = pickle.loads((FOLDER / "sinks_regressor.pickle").read_bytes())
        for old in rp.load(FOLDER / "sinks_regressor.rp"), unpickled:
            # The same gamma, whatever this platform's sums round to
            new.features_.gamma_ = old.features_.gamma_
            assert old.merge(new).n_samples_seen_ == 2 * len(X)
            new.features_.gamma_ *= 2
            with pytest.raises(ValueError, match="other features"):
                old.merge(new)


class Foreign:
    def fit(self, X, y):
        return self

    def predict(self, X):
        return np.zeros(len(X), int)

    def transform(self, X):
        return X


class TestSaving:
    def test_foreign_values_point_to_pickle(self, file):
        class Mine(rp.RandomProjection):
            pass

        noted, circular = rp.RandomProjection(), rp.KitchenSinksRegressor()
        noted.note, circular.features = "mine", circular
        ensemble = rp.ProjectionEnsembleClassifier(
            Foreign(), n_estimators=1, **SEED
        ).fit(X, Y)
        for obj, cause in [
            (rp.KitchenSinksRegressor(Foreign()).fit(X, Y), "Foreign"),
            (ensemble.set_params(estimator=None), "Foreign"),
            (Mine(), "Mine"),
            (X, "ndarray"),
            (2 * SMALL, "Scaled"),
            (noted, "'note'"),
            (circular, "nested"),
            (rp.RandomProjection(np.zeros(1, "i4,i4")), "an array of"),
        ]:
            with pytest.raises(TypeError, match=f"{cause}.*pickle"):
                rp.save(file, obj)
        assert not os.listdir(file.parent)

    def test_what_would_not_load_is_not_saved(self, file):
        model = OBJECTS["unary"]()
        model.min_ = model.min_[1:]
        with pytest.raises(ValueError, match=r"would not load.*min_"):
            rp.save(file, model)

    def test_bad_paths(self, file):
        with pytest.raises(TypeError, match="path must be a file name"):
            rp.save(SMALL, file)
        with pytest.raises(TypeError, match="path must be a file name"):
            rp.load(0)
        with pytest.raises(ValueError, match="regular file"):
            rp.save(file.parent, SMALL)
        with pytest.raises(FileNotFoundError, match="inner"):
            rp.save(file / "inner", SMALL)


class TestLoading:
    @pytest.mark.exhaustive
    @pytest.mark.parametrize(
        ("index", "data"),
        [
            (rp.HammingIndex(), codes(1, 2**15)),
            (rp.HypercubeIndex(delta=1e-9, **SEED), codes(4200, 64)),
            (rp.SignIndex(2**12, **SEED), rows(10, 128)),
            (rp.VectorIndex(**SEED), rows(12_000, 8)),
        ],
    )
    def test_the_limit_on_memory_is_near_the_truth(self, index, data, file):
        index.add(data)
        rp.save(file, index)
        used = peak_memory(lambda: rp.load(file, mmap=True))  # Those arrays are free.
        rp.load(file, max_memory=4 * used)
        assert "max_memory" in refusal(file, file.read_bytes(), max_memory=used // 4)

    def test_wide_codes_load_within_the_limit_on_every_backend(self, path, file):
        index, data = rp.HammingIndex(), codes(2, 2**15 + 1)
        index.add(data)
        rp.save(file, index)
        used = peak_memory(lambda: rp.load(file))
        assert "max_memory" in refusal(
            file, file.read_bytes(), max_memory=used * 3 // 4
        )
        assert_array_equal(rp.load(file).__getstate__()["rows"]["codes"], data)
