"""The search for the highest rate whose loss is within a tolerance (RFC 2544 section 26.1). It does no I/O."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

# A trial that was offered less than this share of its rate shows nothing about that rate.
SHORTFALL = 0.99


@dataclass(frozen=True)
class Trial:
    rate: float
    """Frames a second that were asked for."""
    seconds: float
    offered: float
    """Frames a second that the generator reached."""
    sent: int
    received: int
    """By the generator, once the queues had drained."""
    router_received: int
    router_sent: int
    copies: int = 1
    router_drops: dict[str, int] = field(default_factory=dict)

    @property
    def short(self) -> bool:
        return self.sent == 0 or self.offered < self.rate * SHORTFALL

    @property
    def loss(self) -> float:
        """The share of frames lost. The worst of the three counts stands, so that stray frames hide no loss."""
        arrived = min(self.received, self.router_sent, self.router_received * self.copies)
        return max(0.0, 1 - arrived / (self.sent * self.copies)) if self.sent else 1.0

    def limit(self, tolerance: float) -> str:
        """What made the trial fail."""
        if replace(self, received=self.router_sent).loss > tolerance:
            return "loss"
        return "generator" if self.short else "receiver"

    def passes(self, tolerance: float) -> bool:
        return not self.short and self.loss <= tolerance


@dataclass(frozen=True)
class Result:
    rate: float
    """Frames a second; zero if no trial passed."""
    limit: str
    """What the next higher trial ran into: the `line`, the `ceiling` that was asked for, `loss` in the router or
    before it, a `generator` that fell short, or a `receiver` that missed frames which the router had sent."""


@dataclass
class Search:
    run: Callable[[float, float], Trial]
    """Runs a trial at a rate, for some seconds."""
    line_rate: float
    ceiling: float
    seconds: float
    final_seconds: float
    precision: float
    trials: list[Trial] = field(default_factory=list)

    def find(self, tolerance: float) -> Result:
        """Bisects with short trials, and believes a rate only once a long one has passed at it.

        Every trial is kept, so a second tolerance starts from what the first has shown.
        """
        top = min(self.line_rate, self.ceiling)
        at_the_top = "line" if top == self.line_rate else "ceiling"
        floor = top / 10_000
        while True:
            failed = [trial for trial in self.trials if not trial.passes(tolerance)]
            barrier = min(failed, key=lambda trial: trial.rate, default=None)
            # Where short trials pass and long ones keep failing, only long ones count.
            misled = sum(trial.seconds > self.seconds for trial in failed) >= 2
            seconds = self.final_seconds if misled else self.seconds
            counted = [trial for trial in self.trials if trial.seconds >= seconds]
            passed = [trial for trial in counted if barrier is None or trial.rate < barrier.rate]
            best = max(passed, key=lambda trial: (trial.rate, trial.seconds), default=None)
            limit = barrier.limit(tolerance) if barrier else at_the_top
            low, high = best.rate if best else 0.0, barrier.rate if barrier else top
            if best is not None and high - low <= high * self.precision:
                if best.seconds >= self.final_seconds:
                    return Result(best.rate, limit)
                self.trials.append(self.run(best.rate, self.final_seconds))
            elif high <= floor:
                return Result(0.0, limit)
            else:
                rate = top if barrier is None else (low + high) / 2
                self.trials.append(self.run(rate, seconds))
