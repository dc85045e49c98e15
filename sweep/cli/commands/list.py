"""`sweep list`"""

import shutil
from typing import Annotated

import typer

from sweep.errors import SpecError, suggest


def command(
    model: Annotated[str | None, typer.Argument(help="One model's name.  [default: all models]")] = None,
) -> None:
    """Show the models, with their grid keys, metrics and estimators."""
    from sweep.models import get_model, model_names
    from sweep.models.description import describe

    names = model_names()
    if model is not None and model.lower() not in names:
        raise SpecError(f"There is no model `{model}`. {suggest(model, names)}")
    width = min(max(shutil.get_terminal_size((110, 24)).columns, 70), 120)
    print(
        "\n\n".join(describe(get_model(name), width) for name in ([model.lower()] if model else names[::-1]))
    )
