"""The queueing models. Each subpackage with a `model.py` is one, and is found by its name."""

from functools import cache
from importlib import import_module
from pathlib import Path

from sweep.models.model import Model


def model_names() -> list[str]:
    return sorted(path.parent.name for path in Path(__file__).parent.glob("*/model.py"))


@cache
def get_model(name: str) -> Model:
    return import_module(f"{__name__}.{name}.model").MODEL
