"""What is kept of one model."""

from __future__ import annotations

from dataclasses import dataclass, field

from .._local.tuned_ipopt import LastAnalysis
from .._model.recording import Recorder
from .._problem.plans import Plans
from .warm import WarmStarts


@dataclass
class Kept:
    recorder: Recorder = field(default_factory=Recorder)
    plans: Plans = field(default_factory=Plans)
    analysis: LastAnalysis = field(default_factory=LastAnalysis)
    warm_starts: WarmStarts = field(default_factory=WarmStarts)
