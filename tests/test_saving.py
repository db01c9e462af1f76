import copy
import inspect
import io
import os
import pickle
import random
import stat
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

import randproj as rp
from randproj import _core
from randproj._format import container
from randproj._format.values import canonical_state
from tests.stored import forgery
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

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX files")
every_object = pytest.mark.parametrize("name", OBJECTS)
SMALL = rp.operators.Gaussian(2, 3, random_state=0)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "object.rp"


@pytest.fixture
def again(file):
    def save_and_load(obj):
        rp.save(file, obj)
        return rp.load(file)

    return save_and_load


def stored(name):
    return (FOLDER / f"{name}.rp").read_bytes()


def refusal(file, contents, **options):
    file.write_bytes(contents)
    with pytest.raises(ValueError, match=f"Cannot load .*{file.name}") as caught:
        rp.load(file, **options)
    return str(caught.value).partition(file.name)[2]


class TestRoundTrip:
    def test_the_table_has_every_public_class(self):
        modules = rp, rp.operators, rp.random_projection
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
            pca = rp.StreamingPCA(2).fit(form(data))
            assert_array_equal(again(pca).mean_, pca.mean_)

    def test_automatic_sizes(self, again):
        wide = scipy.sparse.eye_array(3, 5000, format="csr")
        for kind in rp.RandomProjection, rp.random_projection.SparseRandomProjection:
            model = kind(eps=0.5).fit(wide)
            assert again(model).n_components_ == model.n_components_

    def test_an_inverse_that_an_assignment_adds(self, again):
        model = rp.random_projection.GaussianRandomProjection(3).fit(X)
        model.set_params(compute_inverse_components=True).components_ = X[:3]
        assert_array_equal(again(model).inverse_components_, model.inverse_components_)

    def test_frames(self, again):
        frame = pd.DataFrame(X).add_prefix("größe ")
        for model in rp.RandomProjection(3), rp.StreamingPCA(3):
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
        model = rp.ELMClassifier((4,)).fit(X, y)
        assert_array_equal(again(model).predict(X), model.predict(X))

    @pytest.mark.parametrize(
        "bits", ["MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64"]
    )
    @pytest.mark.parametrize("kind", [np.random.Generator, np.random.RandomState])
    def test_generators_go_on(self, kind, bits, again):
        source = kind(getattr(np.random, bits)(5))
        source.standard_normal(3), source.bytes(4)  # leaves halves in the buffers
        loaded = again(rp.RandomProjection(random_state=source)).random_state
        assert loaded.bytes(12) == source.bytes(12)
        assert loaded.standard_normal() == source.standard_normal()
        if kind is np.random.Generator:
            assert loaded.spawn(1)[0].random() == source.spawn(1)[0].random()

    @pytest.mark.parametrize("entropy", [None, 7, [1, 2**70], np.arange(3)])
    def test_seed_sequences(self, entropy, again):
        seed = np.random.SeedSequence(entropy, pool_size=8).spawn(2)[1]
        loaded = again(rp.RandomProjection(random_state=seed)).random_state
        assert_array_equal(loaded.generate_state(4), seed.generate_state(4))

    @pytest.mark.parametrize(
        "value",
        [
            *[2**100, -0.0, np.inf, np.nan, "\ud800", b"\0", ["array", (1, [])]],
            *[np.float32(0.1), np.float64(2), np.int8(3), np.True_, np.str_("a")],
            *[np.empty((0, 3)), np.array(2j), X.T, X[::-2, ::3], {"b": 1, "a": None}],
        ],
    )
    def test_parameters_keep_their_type(self, value, again):
        loaded = again(rp.RandomProjection(value)).n_components
        assert type(loaded) is type(value)
        assert repr(loaded) == repr(value)
        assert_equal(loaded, value)

    def test_large_arrays_are_not_copied(self, file):
        sketch = rp.StreamingSketch((30_000, 6000), 1)  # two arrays of 7.7 MB
        index = rp.SignIndex(8)
        index.add(np.ones((4000, 500)))
        strided = rp.RandomProjection(np.ones((2000, 2000), ">f8")[::2])
        for obj in index, strided, sketch:
            assert peak_memory(lambda obj=obj: rp.save(file, obj)) < 5e6
            assert file.stat().st_size > 15e6
        assert peak_memory(lambda: rp.load(file)) < 1.2 * file.stat().st_size


def remove_some(index, X, step):
    index.remove(index.add(X)[::3])


STREAMS = {
    "sketch": (
        lambda: rp.StreamingSketch((40, 90), 3, random_state=0),
        lambda sketch, X, step: sketch.scale(0.9).update(X, 5 * step),
    ),
    "pca": (
        lambda: rp.StreamingPCA(3, random_state=np.random.default_rng(0)),
        lambda pca, X, step: pca.partial_fit(X + 1e6),
    ),
    "classifier": (
        lambda: rp.ELMClassifier((25,), random_state=0),
        lambda model, X, step: model.partial_fit(X, np.arange(10) % (2 + step)),
    ),
    "regressor": (
        lambda: rp.KitchenSinksRegressor(rp.RandomBinningFeatures(4), random_state=0),
        lambda model, X, step: model.partial_fit(X, X[:, 0]),
    ),
    "sign_index": (
        lambda: rp.SignIndex(8, n_candidates=3, random_state=0),
        lambda index, X, step: index.add(X + step),
    ),
    "exhaustive_sign_index": (lambda: rp.SignIndex(8, random_state=0), remove_some),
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
        index = rp.HypercubeIndex(random_state=0)
        index.add(codes(4200, 64))
        loaded = again(index)
        for each in index, loaded:
            each.add(codes(10, 64, seed=2))
        assert len(loaded._now[0].parts) == 1
        assert_array_equal(results(loaded), results(index))

    @pytest.mark.parametrize("name", ["sketch", "sign_index", "hypercube_index"])
    def test_a_copy_shares_nothing_that_changes(self, name):
        before = results(obj := OBJECTS[name]())
        forgery._go_on(copy.copy(obj))
        assert_array_equal(results(obj), before)


class OnlyPublicNames(pickle.Unpickler):
    def find_class(self, module, name):
        ours = "randproj", "randproj.operators", "randproj.random_projection"
        assert module.startswith(("numpy", "builtins")) or module in ours
        assert module.startswith("numpy") or not name.startswith("_")
        return super().find_class(module, name)


class TestFormat1:
    @every_object
    def test_files_and_pickles_give_their_results(self, name):
        expected = np.loadtxt(FOLDER / f"{name}.txt", ndmin=1)
        unpickled = pickle.loads((FOLDER / f"{name}.pickle").read_bytes())
        for obj in rp.load(FOLDER / f"{name}.rp"), unpickled:
            assert_allclose(results(obj), expected, rtol=1e-6, atol=1e-7)

    @every_object
    def test_pickles_name_nothing_private(self, name):
        OnlyPublicNames(io.BytesIO(pickle.dumps(OBJECTS[name]()))).load()

    def test_the_bytes_are_as_documented(self, file):
        rp.save(file, rp.UnaryQuantizer(np.array([[1, 2], [3, 4]], ">u2").T))
        header = (
            b'["object","UnaryQuantizer",["dict",{"format":1,"params":["dict",'
            b'{"n_levels":["array","<u2",[2,2],"F"]}],"output":null,"fit":null,'
            b'"extra":["dict",{}]}]]'
        )
        assert file.read_bytes() == forgery.sealed(header, b"\1\0\2\0\3\0\4\0")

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

    def test_canonical_states_ignore_only_the_form(self):
        state = canonical_state({"a": X, "b": 1})
        assert state == canonical_state({"b": 1, "a": np.asfortranarray(X, ">f8")})
        assert state != canonical_state({"a": X.reshape(12, 18), "b": 1})
        assert canonical_state([X, object()]) is None

    def test_a_newer_pickle_is_refused(self):
        model = rp.RandomNetwork()
        with pytest.raises(ValueError, match="newer randproj"):
            model.__setstate__(model.__getstate__() | {"format": 2})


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
        ensemble = rp.ProjectionEnsembleClassifier(Foreign(), n_estimators=1).fit(X, Y)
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

    @pytest.mark.parametrize("error", [KeyboardInterrupt, OSError])
    @pytest.mark.parametrize(
        ("module", "step"), [(container, "pieces"), (os, "fsync"), (os, "replace")]
    )
    def test_an_interruption_leaves_the_old_file(
        self, module, step, error, file, monkeypatch
    ):
        def fail(*arguments):
            assert len(os.listdir(file.parent)) == 2
            assert file.read_bytes() == old  # as a killed process would leave it
            raise error

        file.write_bytes(old := stored("pca"))
        monkeypatch.setattr(module, step, fail)
        with pytest.raises(error):
            rp.save(file, OBJECTS["sketch"]())
        assert os.listdir(file.parent) == [file.name]
        assert file.read_bytes() == old

    @posix
    def test_permissions_and_links(self, file):
        (link := file.with_name("link")).symlink_to(file.name)
        (plain := file.with_name("plain")).touch()
        rp.save(link, SMALL)
        assert file.stat().st_mode == plain.stat().st_mode
        file.chmod(0o640)
        rp.save(os.fsencode(link), SMALL.T)
        assert link.is_symlink()
        assert stat.S_IMODE(file.stat().st_mode) == 0o640
        assert rp.load(file).shape == (3, 2)

    def test_a_read_only_file_stays(self, file, monkeypatch):
        file.write_bytes(b"old")
        monkeypatch.setattr(os, "access", lambda *_: False)  # root may write to any
        with pytest.raises(PermissionError):
            rp.save(file, SMALL)
        assert file.read_bytes() == b"old"


def forged(name, keys, value):
    """Return a stored file with a new value, or a function of the old, at a place."""
    tree = forgery.parsed(*forgery.parts(stored(name) if type(name) is str else name))
    parent, key = [tree], 0
    for step in keys.split():
        node = parent[key][2] if parent[key][0] == "object" else parent[key]
        parent, key = (node, int(step) + 1) if step.isdigit() else (node[1], step)
    parent[key] = value(parent[key]) if callable(value) else value
    return forgery.sealed(*forgery.unparsed(tree))


class TestRefusals:
    def test_truncations_and_changed_bytes(self, file):
        whole = stored("unary")
        for i in (*range(33), *range(33, len(whole), 13), len(whole) - 1):
            assert "truncated" in refusal(file, whole[:i])
            changed = whole[:i] + bytes([whole[i] ^ 1]) + whole[i + 1 :]
            cause = refusal(file, changed)
            if i < 8:
                assert "not written by randproj.save" in cause
            else:
                assert "damaged" in cause or (16 <= i < 32 and "truncated" in cause)
        assert "damaged" in refusal(file, whole + b"\0")

    def test_newer_files(self, file):
        assert "format 2" in refusal(file, forgery.sealed(b"anything", version=2))
        for name in "gaussian", "transpose", "fourier", "sketch", "sign_index":
            assert "newer randproj" in refusal(file, forged(name, "format", 2))

    def test_no_code_is_run(self, file):
        class Trap:
            def __reduce__(self):
                return os.mkdir, (str(file.with_name("ran")),)

        assert "not written by" in refusal(file, trap := pickle.dumps(Trap()))
        header = b'["array","|O",[1],"C"]'
        assert "unknown type" in refusal(file, forgery.sealed(header, trap))
        header = b'["object","os.mkdir","ran"]'
        assert "unknown class" in refusal(file, forgery.sealed(header))
        assert os.listdir(file.parent) == [file.name]

    @pytest.mark.parametrize(
        ("header", "data", "cause"),
        [
            (b"{", b"", "Expecting"),
            (b"[" * 100_000, b"", "recursion|Expecting"),
            (b'["list",' * 99 + b"0" + b"]" * 99, b"", "nested"),
            (b'["set"]', b"", "unknown node"),
            (b"7", b"", "one object"),
            (forgery.parts(stored("srht"))[0], b"spare", "one object"),
            (b'["array","<f8",[1000000000000],"C"]', b"", "larger than the rest"),
            (b'["array","<f8",[-1,-1],"C"]', bytes(8), "shape"),
            (b'["array","<U0",[1000000000000],"C"]', b"", "unknown type"),
            (b'["array","|b1",[1],"C"]', b"\2", "no values"),
            (b'["array","<U1",[1],"C"]', b"\xff" * 4, "no values"),
        ],
        ids=range(11),
    )
    def test_bad_headers(self, header, data, cause, file):
        message = refusal(file, forgery.sealed(header, data))
        assert any(words in message for words in cause.split("|"))

    @pytest.mark.parametrize(
        ("name", "keys", "value", "cause"),
        [
            ("window", "columns 1", 21, "[3, 20]"),
            ("srht", "seed", None, "be int"),
            ("srht", "params", ["dict", {}], "rounds"),
            ("srht", "params rounds", 65, "at most 64"),
            ("sketch", "left", lambda x: x[:1], "shape (2, 160)"),
            ("sketch", "right", lambda x: x * np.nan, "finite"),
            ("pca", "fit norm", 1e-9, "agree with norm"),
            ("pca", "fit n_components", 13, "[1, 12]"),
            ("projection", "fit operator_ columns 0", 1, "shape (4, 12)"),
            ("projection", "fit transform", 0, "not have the key 'transform'"),
            ("projection", "extra _fitted_names", 0, "['extra']"),
            ("drop_in_sparse", "fit components container", "save_npz", "csr_array"),
            ("assigned_csc", "fit components matrix indices", lambda x: x + 1, "range"),
            ("hypercube", "fit density_", 0.4, "agree"),
            ("binning", "fit _bins", lambda x: x[::-1], "ascend"),
            ("convolution", "fit _stride 0", 2, "output_shape_"),
            ("elm_classifier", "fit _classes", lambda x: x[::-1], "ascend"),
            ("elm_classifier", "fit _stored scatter", np.negative, "variance"),
            ("elm_classifier", "fit features_ fit", None, "fitted to 12"),
            ("elm_regressor", "fit _stored 0 2", np.negative, "positive"),
            ("ensemble_pooled", "fit _models 0 3", lambda y: y - 1, "classes"),
            ("hamming_index", "ids", lambda x: x[1:], "shape (17, any)"),
            ("hamming_index", "ids", np.zeros_like, "distinct"),
            ("hamming_index", "next_id", 3, "next_id"),
            ("hypercube_index", "rows stops 1", 39, "[25, 38]"),
            ("sign_index", "params metric", "cosine", "length 1"),
            ("sign_index", "rows origin unit", 0.0, "positive"),
            ("sign_index_sparse", "rows rows indices", np.zeros_like, "ascending"),
            ("sign_index", "params n_bits", 2**27, "max_memory"),
        ],
    )
    def test_inconsistent_states(self, name, keys, value, cause, file):
        assert cause in refusal(file, forged(name, keys, value))

    def test_a_generator_cannot_point_outside_its_state(self, file):
        rp.save(file, rp.RandomProjection(random_state=np.random.RandomState(0)))
        whole = file.read_bytes()
        for pos in -1, 625:
            contents = forged(whole, "params random_state 0 bits state pos", pos)
            assert "[0, 624]" in refusal(file, contents)

    @pytest.mark.parametrize(
        ("index", "data"),
        [
            (rp.HammingIndex(), codes(1, 2**15)),
            (rp.HypercubeIndex(delta=1e-9), codes(4200, 64)),
            (rp.SignIndex(2**12), rows(10, 128)),
        ],
    )
    def test_the_limit_on_memory_is_near_the_truth(self, index, data, file):
        index.add(data)
        rp.save(file, index)
        used = peak_memory(lambda: rp.load(file))
        rp.load(file, max_memory=4 * used)
        assert "max_memory" in refusal(file, file.read_bytes(), max_memory=used // 4)

    def test_mutated_files_are_refused_or_work(self, file):
        choices, outcomes = random.Random(0), []
        for name in 8 * [*OBJECTS]:
            tree = forgery.parsed(*forgery.parts(stored(name)))
            forgery.mutate(tree, choices)
            with np.errstate(all="ignore"):
                outcomes.append(forgery.load_and_use(file, *forgery.unparsed(tree)))
        assert 0.1 < np.mean(outcomes) < 0.5
