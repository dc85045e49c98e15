import textwrap

import numpy as np
import pytest

import sweep
from sweep.common.status import Status
from sweep.formulas.file import FormulaFile
from tests.support import reasons, run_here

GRID = {"duration": "geometric", "p": 0.75, "rho": [0.2, 0.5, 0.8], "b": [0, 2, 10]}
RHO, B = np.array(GRID["rho"])[:, None], np.array(GRID["b"])


@pytest.fixture
def spec_with(tmp_path):
    def build(code, **keys):
        path = tmp_path / "my formulas é.py"
        path.write_text("import math\nimport numpy as np\nimport sweep\n" + textwrap.dedent(code))
        return {"model": "slotted", "estimators": ["mine"], "formulas": [path], "grid": GRID} | keys

    return build


@pytest.mark.parametrize(
    "body",
    [
        "return rho**2 * np.exp(-b / mean_duration)",
        "return rho**2 * math.exp(-b / mean_duration) if rho < 1 else 0",
        "return np.sum([rho**2 / 2, rho**2 / 2]) * np.exp(-b / mean_duration)",
        "rho *= rho; return rho * np.exp(-b / mean_duration)",
    ],
    ids=["arrays", "plain numbers", "a sum that would mix points", "in place"],
)
def test_a_formula_gives_each_cell_its_own_value(spec_with, body):
    cube = run_here(spec_with(f"@sweep.formula\ndef mine(rho, b, mean_duration):\n    {body}"))
    np.testing.assert_allclose(cube.overflow.sel(estimator="mine"), RHO**2 * np.exp(-B / 4), rtol=1e-13)


def test_derived_arguments_and_a_metric_without_a_level(spec_with):
    code = """
    @sweep.formula("backlog_mean")
    def mine(rate, rho, mean_square_duration, duration, unknown_but_optional=2):
        assert duration == "geometric"
        return rate * mean_square_duration * rho / (unknown_but_optional * (1 - rho))
    """
    cube = run_here(spec_with(code, metrics=["backlog_mean"]))
    rho = RHO[:, 0]
    np.testing.assert_allclose(cube.backlog_mean[0], 7 * rho**2 / (2 * (1 - rho)))


def test_statuses_say_where_a_formula_does_not_apply_or_fails(spec_with):
    code = """
    @sweep.formula(applies=lambda rho: 0.3 < rho < 1)
    def mine(rho, b):
        if b == 10 and rho == 0.8:
            raise ValueError("too far")
        return math.nan if b == 0 else 1.5
    """
    with pytest.warns(UserWarning, match="1 results? failed"):
        cube = run_here(spec_with(code)).sel(estimator="mine")
    na, ok = Status.NOT_APPLICABLE, Status.OK
    assert cube.overflow_status.values.tolist() == [[na, na, na], [na, ok, ok], [na, ok, Status.FAILED]]
    assert "ValueError: too far" in reasons(cube, "overflow")
    assert cube.overflow.sel(rho=0.5, b=2) == 1.5


@pytest.mark.parametrize("result", ["None", "rho * 1j", "'text'"])
def test_a_result_that_is_no_real_number_fails(spec_with, result):
    with pytest.warns(UserWarning, match="failed"):
        cube = run_here(spec_with(f"@sweep.formula\ndef mine(rho):\n    return {result}"))
    assert (cube.overflow_status == Status.FAILED).all()
    assert "must return real numbers" in reasons(cube, "overflow").pop()


def test_a_formula_does_not_apply_to_a_law_that_lacks_its_key(spec_with):
    grid = GRID | {"duration": ["geometric", "pareto"], "alpha": 1.5}
    tree = run_here(spec_with("@sweep.formula\ndef mine(alpha):\n    return alpha", grid=grid))
    assert (tree["pareto"].overflow == 1.5).all()
    assert reasons(tree["geometric"], "overflow") == {"needs `alpha`"}


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("def mine(rho): return rho", "has no formula"),
        ("def mine(rho) return rho", "line 4 is not valid Python"),
        (
            "sweep.run({'model': 'slotted', 'formulas': __file__, 'grid': {}})",
            "runs a spec that names the file itself",
        ),
        ("import no_such_package", "line 4 raised ModuleNotFoundError"),
        ("raise SystemExit(3)", "line 4 raised SystemExit"),
        ("@sweep.formula\ndef mine(rh0): return 1", "unknown argument `rh0`. Did you mean `rho`"),
        ("@sweep.formula('overflw')\ndef mine(rho): return 1", "Did you mean `overflow`"),
        ("@sweep.formula\ndef interpolation(rho): return 1", "name of another estimator"),
        ("@sweep.formula('backlog_mean')\ndef mine(b): return 1", "has no level"),
        ("@sweep.formula(applies=lambda b: b > 1)\ndef mine(b): return 1", "takes the level"),
        ("@sweep.formula(applies=lambda rho: {}[0])\ndef mine(b): return 1", "`applies` of `mine` raised"),
        ("@sweep.formula\ndef mine(alpha): return 1", "applies nowhere on this grid: it needs `alpha`"),
    ],
)
def test_mistakes_in_the_file_are_named(spec_with, code, message):
    with pytest.raises(sweep.SpecError, match=message):
        run_here(spec_with(code))


def test_a_file_is_found_beside_its_spec_and_joins_the_named_estimators(tmp_path):
    (tmp_path / "mine.py").write_text("import sweep\r\n@sweep.formula\r\ndef mine(): return 0.5", "utf-16")
    top = 'model = "slotted"\nformulas = "mine.py"\nestimators = ["interpolation"]\n'
    (tmp_path / "spec.toml").write_text(top + '[grid]\nduration = "geometric"\np = 0.5\nrho = 0.5\nb = 1')
    assert run_here(tmp_path / "spec.toml").estimator.values.tolist() == ["interpolation", "mine"]


FILE = '''
import sweep
K = 2
OTHER = 3
def helper(x):
    return K * x
@sweep.formula
def mine(rho):
    """Mine."""
    return helper(rho)  # why
@sweep.formula
def other(rho):
    return OTHER
if __name__ == "__main__":
    print(mine(1))
'''


@pytest.mark.parametrize(
    ("old", "new", "changes"),
    [
        ("helper(rho)", "helper(rho) + 1", True),
        ("K * x", "K + x", True),
        ("K = 2", "K = 2.5", True),
        ("OTHER = 3", "OTHER = 3\nK += 1", True),
        ("OTHER = 3", "OTHER = 4", False),
        ("return OTHER", "return 1", False),
        ("# why", "# why not", False),
        ("Mine.", "Ours.", False),
        ("mine(1)", "mine(2)", False),
    ],
)
def test_a_version_follows_what_the_formula_depends_on(old, new, changes):
    before, after = FormulaFile("f.py", FILE), FormulaFile("f.py", FILE.replace(old, new))
    assert (before.version("mine") != after.version("mine")) == changes


def test_a_version_follows_a_helper_that_is_only_registered():
    text = FILE + "@helper.register\ndef _(x: int): return 7"
    assert FormulaFile("f.py", text).version("mine") != FormulaFile("f.py", text.replace("7", "8")).version(
        "mine"
    )


def test_a_partial_function_is_a_formula_and_a_masked_result_is_none(spec_with):
    code = """
    from functools import partial
    mine = sweep.formula(partial(lambda b, k: k * np.ma.log(np.atleast_1d(b)), k=2))
    """
    cube = run_here(spec_with(code)).sel(estimator="mine", rho=0.5)
    np.testing.assert_allclose(cube.overflow, [np.nan, 2 * np.log(2), 2 * np.log(10)])


def test_an_edit_recomputes_that_formula_alone_and_opening_runs_nothing(spec_with, tmp_path):
    log = tmp_path / "calls"
    code = f"""
    def note(name):
        with open({str(log)!r}, "a") as file:
            file.write(name + " ")
    note("loaded")
    @sweep.formula
    def mine(rho):
        note("mine")
        return rho * FACTOR
    @sweep.formula
    def other(rho):
        note("other")
        return rho
    """
    store, both = tmp_path / "cube.zarr", {"estimators": ["mine", "other"]}
    run_here(spec_with(code.replace("FACTOR", "2"), **both), store)
    log.unlink()
    cube = run_here(spec_with(code.replace("FACTOR", "3"), **both, grid=GRID | {"rho": [0.2, 0.5]}), store)
    assert set(log.read_text().split()) == {"loaded", "mine"}
    np.testing.assert_array_equal(cube.overflow.sel(estimator="mine", b=2), [0.2 * 3, 0.5 * 3, np.nan])
    assert cube.overflow_status.sel(rho=0.8, b=2).values.tolist() == [Status.PENDING, Status.OK]
    log.unlink()
    (tmp_path / "my formulas é.py").write_text(f"open({str(log)!r}, 'w')")
    sweep.open(store).load()
    assert not log.exists()
