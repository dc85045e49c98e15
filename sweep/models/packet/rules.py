"""Conditions that several packet estimators share."""

import numpy as np

from sweep.models.estimator import Rule

NO_CAP = Rule("no max_sessions", lambda points: np.isinf(points.max_sessions))
FINITE_SECOND_MOMENT = Rule("durations with a finite variance (α > 2)", lambda points: points.tail_index > 2)
