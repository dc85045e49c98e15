"""Seeds come from a point's values, never from its position in a grid or from a worker."""

import hashlib
import json

from sweep.models.model import Model
from sweep.models.points import Points
from sweep.numeric import without_round_off


def point_key(model: Model, points: Points, index: int) -> dict[str, float | str]:
    """What identifies a point.

    Defaults and unused keys are left out, so that neither a grown grid nor a later release with one more
    parameter changes a seed. Nor does round-off in a value.
    """
    key: dict[str, float | str] = {}
    for parameter in model.parameters:
        name = parameter.name
        if (name in points.choices or name in points.numbers) and model.uses(name, points.choices):
            value = points.choices[name] if name in points.choices else float(points.numbers[name][index])
            if value != parameter.default:
                key[name] = value if isinstance(value, str) else without_round_off(value)
    return key


def experiment_seed(seed: int, estimator: str, key: dict[str, float | str], budget: int) -> int:
    text = json.dumps([seed, estimator, key, budget], sort_keys=True)
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:16], "big")
