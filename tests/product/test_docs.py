"""Runs the examples of each page, top to bottom, in a folder of its own, and checks the links.

A block whose first line is `# NAME.toml` or `# NAME.py` is saved under that name. Other `python` and `pycon`
blocks share one namespace, and `sh` blocks run in bash. An `output` block is part of what the last of those
printed. `<!-- not run: why -->` above a block skips it.
"""

import doctest
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from sweep.cli.app import build_app
from sweep.models import get_model, model_names
from tests.support import ENVIRONMENT, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^(<!-- not run:[^\n]*\n+)?```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# ([\w-]+\.(?:toml|py))\n")


def name(page):
    return str(page.relative_to(ROOT))


def examples(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(language, code) for skipped, language, code in blocks if not skipped]


def has_code(page):
    return any(language in ("python", "pycon", "sh") for language, _ in examples(page))


@pytest.mark.parametrize("page", list(filter(has_code, PAGES)), ids=name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    for folder in ("workflows", "cluster"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    shell = ENVIRONMENT | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    namespace = {}
    for language, code in examples(page):
        if file := FILE_NAME.match(code):
            Path(file[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, name(page), "exec"), namespace)
        elif language == "pycon":
            test = doctest.DocTestParser().get_doctest(code, namespace, name(page), name(page), 0)
            runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
            assert not runner.run(test, clear_globs=False).failed
            namespace = test.globs
        elif language == "sh":
            result = subprocess.run(
                ["bash", "-ec", code], env=shell, capture_output=True, text=True, timeout=300
            )
            assert result.returncode == 0, f"{code}\n{result.stderr}"
        elif language == "output":
            assert " ".join(code.split()) in " ".join(result.stdout.split()), result.stdout


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text(encoding="utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_the_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


@pytest.mark.parametrize("model", [get_model(name) for name in model_names()], ids=model_names())
def test_the_reference_names_every_key_metric_and_estimator(model):
    text = (ROOT / "docs/reference/spec.md").read_text(encoding="utf-8")
    names = [item.name for item in (*model.parameters, *model.metrics)]
    names += [estimator.family or estimator.name for estimator in model.estimators.values()]
    assert [word for word in names if f"`{word}`" not in text] == []


def test_the_reference_names_every_command_and_option():
    text = (ROOT / "docs/reference/cli.md").read_text(encoding="utf-8")
    commands = typer.main.get_command(build_app()).commands
    options = {o for c in commands.values() for p in c.params for o in p.opts if o.startswith("--")}
    assert [word for word in [*(f"sweep {name}" for name in commands), *options] if word not in text] == []
