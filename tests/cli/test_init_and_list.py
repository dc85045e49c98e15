import os
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import sweep
from sweep.cli.app import build_app
from sweep.common import shipped
from sweep.models import get_model, model_names
from sweep.spec.load import load_spec
from tests.support import ENVIRONMENT, SWEEP

SPECS = shipped.workflows() | shipped.starters()


def invoke(*arguments):
    return CliRunner().invoke(build_app(), arguments, catch_exceptions=False).output


@pytest.mark.parametrize("path", SPECS.values(), ids=SPECS)
def test_each_shipped_spec_is_valid_and_says_what_it_is_for(path):
    assert load_spec(path).title
    assert path.read_text(encoding="utf-8").startswith("# ")
    assert shipped.description(path).endswith((".", "?"))


@pytest.mark.parametrize(
    ("arguments", "written", "source"),
    [
        (["mine"], "mine.toml", SPECS["slotted"]),
        (["a dir/é.toml", "--model", "Packet"], "a dir/é.toml", SPECS["packet"]),
        (["quickstart"], "quickstart.toml", SPECS["quickstart"]),
        (["slurm"], "slurm.toml", shipped.profiles().get("slurm")),
    ],
)
def test_init_writes_a_file_and_never_replaces_one(tmp_path, monkeypatch, arguments, written, source):
    monkeypatch.chdir(tmp_path)
    assert written in invoke("init", *arguments)
    assert (tmp_path / written).read_bytes() == source.read_bytes()
    (tmp_path / written).write_text("edited")
    with pytest.raises(sweep.SpecError, match="exists, and is left as it is"):
        invoke("init", *arguments)
    assert (tmp_path / written).read_text() == "edited"


@pytest.mark.parametrize("name", ["", ".", "folder/", "n" * 300], ids=lambda name: name[:9])
def test_init_refuses_what_cannot_name_a_file(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(sweep.SpecError, match=r"is no name|cannot be written"):
        invoke("init", name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_closed_pipe_ends_a_command_quietly(unbuffered):
    reader, writer = os.pipe()
    os.close(reader)
    environment = ENVIRONMENT | {"PYTHONUNBUFFERED": unbuffered}
    with os.fdopen(writer) as pipe:
        result = subprocess.run(
            [*SWEEP, "init"], env=environment, stdout=pipe, stderr=subprocess.PIPE, check=False
        )
    assert (result.returncode, result.stderr) == (141, b"")


def test_init_alone_lists_what_is_shipped():
    listing = invoke("init")
    assert all(name in listing for name in [*shipped.workflows(), *shipped.profiles()])


@pytest.mark.parametrize("model", [get_model(name) for name in model_names()], ids=model_names())
def test_list_shows_where_each_estimator_applies(model):
    listing = "".join(invoke("list", model.name).split())
    for estimator in model.estimators.values():
        assert (estimator.family or estimator.name) in listing
        assert all("".join(rule.needs.split()) in listing for rule in estimator.rules)
    assert all(item.name in listing for item in (*model.parameters, *model.metrics))


def test_list_gives_each_condition_of_an_estimator_once():
    exact = " ".join(invoke("list", "slotted").split()).split("exact *")[1].split("importance_sampling")[0]
    assert exact.count("Bernoulli detail, or Markov detail with q = 1") == 1
    assert "needs for delay_mean, delay_var: capacity n·c = 1" in exact


def test_help_imports_nothing_heavy():
    line = [sys.executable, "-X", "importtime", "-m", "sweep", "--help"]
    result = subprocess.run(line, env=ENVIRONMENT, capture_output=True, text=True, check=True)
    imported = {row.rpartition("|")[2].strip().partition(".")[0] for row in result.stderr.splitlines()}
    assert "compare" in result.stdout
    assert not imported & {"numpy", "scipy", "numba", "xarray", "dask", "zarr", "matplotlib", "rich"}
