import copy
import datetime
import json
import math
import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from grmstats.formula import Covariates, parse_formula


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    columns = {
        "y": rng.poisson(2, 60),
        "age": rng.uniform(20, 60, 60),
        "depth": rng.integers(100, 900, 60),
        "site": rng.choice(["n", "s", "w"], 60).astype(object),
        "batch": rng.integers(1, 4, 60),
        "sick": rng.random(60) < 0.5,
    }
    return pd.DataFrame(columns, index=[f"r{i // 2}" for i in rng.permutation(60)])


def learn(text, frame, /, **namespace):
    return Covariates.learn(parse_formula(f"~ y | {text}", frame.columns), frame, namespace)


def saved(covariates):
    return json.loads(json.dumps(covariates.to_state(), allow_nan=False))


def double(x):
    return 2 * x


@pytest.mark.parametrize(
    "text",
    [
        "age + site + sick",
        "C(batch)*site + site:age",
        "site:C(batch)",
        "site/age + (age + depth + sick)**2 - age:depth",
        "C(site,Treatment('s')) + C(batch, Sum):age + C(sick, Helmert)",
        "C(batch, Poly) + C(site, levels=lv)",
        "C(site, [[1, 0], [2, 1], [0, 5]])",
        "center(age) + standardize(np.log(depth), ddof=1) + scale(center(age)**2)",
        "bs(age, df=k):site",
        "bs(age, knots=knots, degree=2, include_intercept=True) + bs(depth, 3)",
        "cr(age, df=4, constraints='center') + cc(depth, df=3) + cr(batch, df=3)",
        "te(cr(age, df=3), cc(depth, df=3), constraints='center')",
        "I(age > 40) + I((age > 30) & (site == 'n')) + np.sqrt(age / np.pi)",
        "C(batch*10 + sick) + I((depth & 1)*age)",
        "C(batch**2, Treatment(4)) + I((depth*3) // 7 % 5) + C(np.square(batch)):age",
    ],
)
def test_matches_patsy_and_survives_saving(text, frame):
    names = {"k": 5, "knots": np.array([30.0, 40.0]), "lv": ["w", "n", "s"]}
    before = frame.copy()
    covariates = learn(text, frame, **names)
    plain = frame.reset_index(drop=True).astype({"site": object})
    expected = patsy.dmatrix(text, plain, eval_env=patsy.EvalEnvironment([names, {"np": np}]))
    assert list(covariates.names) == expected.design_info.column_names[1:]
    matrix, offset = covariates.transform(frame)
    assert offset is None and not covariates.has_offset and covariates.offset_name is None
    assert_allclose(matrix, expected[:, 1:], rtol=1e-10, atol=1e-12)
    loaded = Covariates.from_state(saved(covariates))
    assert loaded.to_state() == covariates.to_state()
    for other in (loaded, pickle.loads(pickle.dumps(covariates))):
        assert_allclose(other.transform(frame.iloc[5:1:-1, ::-1])[0], matrix[5:1:-1], atol=1e-14)
    pd.testing.assert_frame_equal(frame, before)


def test_offsets_are_summed(frame):
    covariates = learn("offset(log(depth)) + age + offset(age)", frame)
    assert (covariates.names, covariates.offset_name) == (("age",), "log(depth) + age")
    assert covariates.columns == ("depth", "age")
    matrix, offset = covariates.transform(frame)
    assert_array_equal(matrix[:, 0], frame.age)
    assert_allclose(offset, np.log(frame.depth) + frame.age)
    assert learn("sick + offset(sick)", frame).names == ("sick[T.True]",)
    only = learn("offset(age)", frame)
    assert only.transform(frame)[0].shape == (60, 0)
    assert only.transform(frame[:0])[1].shape == (0,)


def test_names_keep_the_users_spelling(frame):
    odd = frame.rename(columns={"age": "a|b c", "depth": 0, "site": "class", "batch": "a.b"})
    covariates = learn("log(`a|b c`) + Q(0):class + a.b", odd)
    assert set(covariates.names) == {"log(`a|b c`)", "a.b", *(f"Q(0):class[{s}]" for s in "nsw")}
    assert Covariates.from_state(saved(covariates)).columns == ("a|b c", 0, "class", "a.b")


@pytest.mark.parametrize("storage", ["numpy_nullable", "pyarrow", "object", "narrow", "category"])
def test_storage_does_not_matter(storage, frame):
    if storage == "object":
        other = frame.astype(object)
    elif storage == "narrow":
        other = frame.astype({"depth": "int16", "batch": "uint8"})
    elif storage == "category":
        other = frame.astype({"site": pd.CategoricalDtype(list("answz")), "batch": "category"})
    else:
        other = frame.convert_dtypes(dtype_backend=storage)
    text = "site + sick + C(batch) + log(age) + I(depth**2) + I(site == 'n'):age"
    expected, covariates = learn(text, frame), learn(text, other)
    assert covariates.names == expected.names
    for rows in (frame, other):
        assert_array_equal(covariates.transform(rows)[0], expected.transform(frame)[0])


def test_integer_powers_do_not_overflow(frame):
    matrix, _ = learn("I(depth**9)", frame).transform(frame)
    assert_allclose(matrix[:, 0], [float(d**9) for d in frame.depth.tolist()])


def test_ordered_categories_keep_their_order_on_plain_text(frame):
    ordered = frame.astype({"site": pd.CategoricalDtype(["w", "n", "s"], ordered=True)})
    loaded = Covariates.from_state(saved(learn("I(site > 'n')", ordered)))
    assert_array_equal(loaded.transform(frame)[0][:, 0], frame.site == "s")


@pytest.mark.parametrize(
    "levels",
    [
        [1, "2"],
        [0.5, math.inf],
        [(1, "a"), (2, "b")],
        [datetime.date(2020, 1, 1), datetime.date(2021, 1, 1)],
        pd.date_range("2020", periods=2, tz="UTC"),
        pd.to_timedelta([1, 2], unit="h"),
        pd.period_range("2020-01", periods=2, freq="M"),
        pd.cut([1, 3], [0, 2, 4]),
    ],
)
def test_levels_keep_their_types(levels):
    data = pd.DataFrame({"y": [0, 1], "g": levels})
    loaded = Covariates.from_state(saved(learn("C(g)", data)))
    assert_array_equal(loaded.transform(data)[0], [[0], [1]])


@pytest.mark.parametrize(
    ("text", "column", "value", "message"),
    [
        ("offset(log(depth))", "depth", 0, r"log\(depth\) is not finite in row 'bad'"),
        ("center(log(depth))", "depth", 0, "not finite in row 'bad'"),
        ("C(site)", "site", "e", r"C\(site\) has the unknown category 'e' in row 'bad'"),
        ("bs(age, df=4)", "age", 99.0, "outside its knots .* row 'bad'"),
        ("I(age > 30)", "age", np.nan, "'age' is missing in row 'bad'"),
        ("age", "age", "old", "age: it needs numbers"),
    ],
)
def test_bad_new_rows(text, column, value, message, frame):
    new = frame[:2].set_axis(["good", "bad"]).assign(**{column: [frame[column].iloc[0], value]})
    with pytest.raises(ValueError, match=message):
        learn(text, frame).transform(new)
    with pytest.raises(ValueError, match=f"lacks column '{column}'"):
        learn(text, frame).transform(frame.drop(columns=column))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("I(age / dept)", "Did you mean 'depth'"),
        ("lgo(age)", r"lgo\(\) is not defined"),
        ("offset(site)", "one numeric column"),
        ("I(age * w)", "'w' seems to hold a value a row"),
        ("I(age * series)", "'series' seems to hold a value a row"),
        ("I(age * table.age)", "table 'table'"),
        ("C(site, levels=['n', 's'])", "unknown category 'w'"),
        ("C(site, Treatment('e'))", "'e' not found"),
        ("C(site, [[1], [2]])", "contrast row for each level"),
        ("age.sum()", "one value for each of 60 rows"),
        ("batch.map({1: 1, 2: '1', 3: 3})", "print alike"),
        ("standardize(0 * age)", "constant"),
    ],
)
def test_bad_expressions(text, message, frame):
    with pytest.raises(ValueError, match=message):
        learn(text, frame, w=np.ones(60), series=pd.Series(np.ones(60)), table=frame)


def test_dependence_on_other_rows_warns(frame):
    covariates = Covariates.from_state(saved(learn("I(age - age.mean())", frame)), {})
    with pytest.warns(UserWarning, match="depends on the other rows"):
        assert_allclose(covariates.transform(frame)[0][:, 0], frame.age - frame.age.mean())


def test_callers_imports_need_no_consent(frame):
    names = {"np": np, "center": patsy.center, "sqrt": math.sqrt, "log": "a logger", "big": frame}
    state = saved(learn("center(log(age)) + np.exp(sqrt(batch))", frame, **names))
    assert state["constants"] == state["objects"] == {}
    row = Covariates.from_state(state).transform(frame[:1])[0][0]
    logs = np.log(frame.age.to_numpy())
    assert_allclose(row, [logs[0] - logs.mean(), math.exp(math.sqrt(frame.batch.iloc[0]))])


@pytest.mark.parametrize("name", ["double", "log"])
def test_callers_functions_need_consent(name, frame):
    covariates = learn(f"{name}(age) + pt.center(age)", frame, **{name: double, "pt": patsy})
    for namespace in (None, {}):
        with pytest.raises(ValueError, match=r"grmstats\.load\(path, namespace=") as caught:
            Covariates.from_state(saved(covariates), namespace)
        assert f'"{name}"' in str(caught.value)
    loaded = Covariates.from_state(saved(covariates), {name: double})
    age = frame.age.to_numpy()
    for other in (loaded, pickle.loads(pickle.dumps(covariates))):
        assert_allclose(other.transform(frame[:1])[0], [[2 * age[0], age[0] - age.mean()]])


# Saved files hold this layout, so it must keep loading.
STATE = {
    "version": 1,
    "inputs": [{"label": "site", "order": None}, {"label": 0, "order": None}],
    "factors": [
        {
            "name": "site",
            "code": "_col0",
            "learned": [],
            "width": 2,
            "levels": ["n", "s"],
            "rowwise": True,
        },
        {
            "name": "scale(Q(0) * k)",
            "code": "scale(_col1 * k)",
            "learned": [{"transform": "standardize", "mean": 4.0, "scale": 2.0}],
            "width": 1,
            "levels": None,
            "rowwise": True,
        },
    ],
    "columns": [{"name": "both", "product": [[0, [[1, 1.0]]], [1, [[0, 1.0]]]]}],
    "offsets": [1],
    "constants": {"k": 10},
    "objects": {},
}


def test_version_1_loads():
    rows = pd.DataFrame({"site": ["n", "s"], 0: [1, 2]})
    matrix, offset = Covariates.from_state(STATE).transform(rows)
    assert (matrix.tolist(), offset.tolist()) == ([[0], [8]], [3, 8])


def altered(path, value):
    state = place = copy.deepcopy(STATE)
    for key in path[:-1]:
        place = place[key]
    place[path[-1]] = value
    return state


@pytest.mark.parametrize(
    "code",
    [
        "print(_col1)",
        "_col1.__class__",
        "_col1[0]",
        "np.load('x')",
        "np.log.reduce(_col1)",
        "I(np)",
        "I(print)(1)",
        "C(_col0, contrast=print)",
        "(lambda: 1)()",
        "[x for x in _col1]",
        "log(*_col1)",
        "log(**k)",
        "f'{_col1}'",
        "(log := 1)",
    ],
)
def test_unknown_code_is_refused(code):
    with pytest.raises(ValueError, match="not a known transform"):
        Covariates.from_state(altered(("factors", 1, "code"), code))


def test_modules_are_not_imported_without_consent():
    state = altered(("objects",), {"m": "no_such_module"})
    with pytest.raises(ValueError, match="If you trust the file"):
        Covariates.from_state(state)
    with pytest.raises(ValueError, match="cannot be imported"):
        Covariates.from_state(state, {})


@pytest.mark.parametrize(
    "state",
    [
        None,
        [],
        *({k: v for k, v in STATE.items() if k != key} for key in STATE),
        *(altered((key,), "text") for key in STATE),
        altered(("version",), 2),
        altered(("offsets",), [0]),
        altered(("offsets",), [-1]),
        altered(("factors", 0, "levels"), ["n", "n"]),
        altered(("factors", 0, "levels"), [{"pickle": ""}, "s"]),
        altered(("factors", 0, "width"), 3),
        altered(("factors", 0, "code"), "_col2"),
        altered(("factors", 0, "code"), "import os"),
        altered(("factors", 1, "learned", 0, "mean"), "4"),
        altered(("factors", 1, "learned", 0, "transform"), "bs"),
        altered(("columns", 0, "product", 0, 1), [[2, 1.0]]),
    ],
)
def test_malformed_state(state):
    with pytest.raises(ValueError, match="cannot be read"):
        Covariates.from_state(state)
