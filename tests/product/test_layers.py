"""The rules of the architecture page, checked on the source."""

import ast
import graphlib
import itertools

import pytest

from sweep.laws import detail, families
from tests.support import ROOT

STORAGE_AND_CLUSTERS = {"dask", "distributed", "xarray", "zarr"}
EVERYONE = {"common", "numerics"}
MAY_IMPORT = {
    "common": set(),
    "numerics": set(),
    "laws": EVERYONE,
    "models": {*EVERYONE, "laws"},
    "formulas": {*EVERYONE, "models"},
    "spec": {*EVERYONE, "formulas", "models"},
    "cube": {*EVERYONE, "spec", "models", "dask", "xarray", "zarr"},
    "engine": {*EVERYONE, "cube", "spec", "formulas", "models", "dask", "distributed", "xarray"},
    "analysis": {*EVERYONE, "cube", "dask", "xarray"},
    "sizing": {*EVERYONE, "engine", "cube", "spec", "models", "laws", "xarray"},
    "traces": {*EVERYONE, "sizing", "analysis", "spec", "models"},
}
PATHS = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted((ROOT / "sweep").rglob("*.py"))
}
TEXTS = {name: path.read_text(encoding="utf-8") for name, path in PATHS.items()}
TREES = {name: ast.parse(text) for name, text in TEXTS.items()}


def modules(*layers):
    return [name for name in TREES if name.partition(".")[2].partition(".")[0] in layers]


def nodes(module, *kinds):
    return [node for node in ast.walk(TREES[module]) if isinstance(node, kinds)]


def imports(module):
    """Also those inside functions, and those for type checking."""
    yield from (alias.name for node in nodes(module, ast.Import) for alias in node.names)
    yield from (
        f"{node.module}.{alias.name}" for node in nodes(module, ast.ImportFrom) for alias in node.names
    )


def calls(module, *names):
    return [call for call in nodes(module, ast.Call) if ast.unparse(call.func).rpartition(".")[2] in names]


def test_every_module_has_a_layer():
    loose = set(TREES) - set(modules(*MAY_IMPORT, "cli"))
    assert loose == {"sweep", "sweep.__main__", "sweep._version"}


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_those_below_it(layer):
    used = {
        name.removeprefix("sweep.").partition(".")[0] for module in modules(layer) for name in imports(module)
    }
    assert used & {*MAY_IMPORT, *STORAGE_AND_CLUSTERS, "cli"} <= {layer, *MAY_IMPORT[layer]}


def test_imports_form_no_circle():
    def home(name):
        return name if name in TREES else name.rpartition(".")[0]

    graph = {
        module: {home(name) for name in imports(module)} & set(TREES) - {module, "sweep"} for module in TREES
    }
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(TREES)


def test_the_product_does_not_import_unittest():
    assert [module for module in TREES if any(name.startswith("unittest") for name in imports(module))] == []


def test_the_machinery_knows_no_model():
    names = {path.parent.name for path in ROOT.glob("sweep/models/*/model.py")}
    for module in modules("spec", "cube", "engine", "formulas", "analysis"):
        assert not [
            name for name in imports(module) if name.startswith(tuple(f"sweep.models.{n}." for n in names))
        ]
        assert not names & {node.value for node in nodes(module, ast.Constant)}, module


def test_the_cube_knows_no_batch_system():
    assert [m for m in modules("cube") if any(word in TEXTS[m].lower() for word in ("slurm", "pbs"))] == []


def test_only_laws_ask_which_class_a_law_is():
    classes = {
        name for source in (detail, families) for name, x in vars(source).items() if isinstance(x, type)
    }
    names = {*families.BY_NAME} - {"geometric"}  # which is a law of starts too
    for module in set(TREES) - set(modules("laws")):
        for call in calls(module, "isinstance", "issubclass"):
            assert not classes & {n.id for n in ast.walk(call.args[1]) if isinstance(n, ast.Name)}, module
        for comparison in nodes(module, ast.Compare):
            assert not names & {n.value for n in ast.walk(comparison) if isinstance(n, ast.Constant)}, module


def test_a_suggestion_is_only_ever_shown():
    """Code that needs the near name calls `nearest`, and does not look for it in the English."""
    for module in TREES:
        parents = {child: node for node in ast.walk(TREES[module]) for child in ast.iter_child_nodes(node)}
        for call in calls(module, "suggest"):
            assert isinstance(parents[call], ast.FormattedValue | ast.IfExp), module


def test_gauss_rules_stand_in_numerics():
    assert [module for module in TREES if "leggauss" in TEXTS[module] or "jacobi" in TEXTS[module]] == [
        "sweep.numerics.gauss"
    ]


def unexplained_constants(module):
    lines, body = TEXTS[module].splitlines(), TREES[module].body
    for node, following in itertools.zip_longest(body, body[1:]):
        if not isinstance(node, ast.Assign):
            continue
        leaves = [n for n in ast.walk(node.value) if isinstance(n, ast.Constant | ast.Name)]
        is_number = leaves and all(type(getattr(n, "value", None)) in (int, float) for n in leaves)
        commented = "#" in lines[node.lineno - 1] or lines[node.lineno - 2].startswith("#")
        if is_number and not commented and not isinstance(following, ast.Expr):
            yield f"{module}: {ast.unparse(node)}"


def test_each_tuning_constant_says_why():
    assert [constant for module in TREES for constant in unexplained_constants(module)] == []


def test_the_tests_are_laid_out_as_the_source_is():
    folders = {path.parent.relative_to(ROOT / "tests") for path in ROOT.glob("tests/**/test_*.py")}
    assert {str(folder) for folder in folders if not (ROOT / "sweep" / folder).is_dir()} == {"product"}


def test_no_comparison_keeps_the_hidden_tolerance_of_approx():
    """Without `abs`, it accepts any two numbers below 1e-12."""
    for path in (ROOT / "tests").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("approx"):
                assert "abs" in {keyword.arg for keyword in node.keywords}, f"{path}:{node.lineno}"
