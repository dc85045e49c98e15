"""Conditions that several estimators of this model share."""

from sweep.models.classes.points import WAITS
from sweep.models.estimator import Rule

THIRD_CLASS = Rule("a third class (load_ratio_3 > 0)", lambda points: points.has_third, metrics=WAITS[2:])
