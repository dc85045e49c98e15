"""Real traffic: reading a flow log or a packet trace, replaying it through a link, and fitting the model."""

from sweep.traces.procedure import trace
from sweep.traces.result import TraceSizing

__all__ = ["TraceSizing", "trace"]
