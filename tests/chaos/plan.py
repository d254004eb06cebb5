"""Which faults strike, where and when. The seed fixes the plan; how the processes interleave under it is not fixed."""

import itertools
import random
from dataclasses import dataclass

HANDOVERS = ("kill", "term")
"""Timed from the signal until the standby takes an order, when they strike alone."""
ADAPTER_FAULTS = (*HANDOVERS, "freeze", "kill_both", "cut_nats", "stall_nats", "cut_venue", "stall_venue")
ROUTER_FAULTS = ("kill_router", "term_router", "freeze_router")
NODE_FAULTS = ("kill_node", "freeze_node", "lose_quorum", "partition")
TRIALS = ("answer", "partition", "go_back", "full_store", "skew")
"""These also strike alone, to see what the bridge does while they last."""
STORMY = (*ADAPTER_FAULTS, *ROUTER_FAULTS, *NODE_FAULTS, "venue", "answer", "skew")
"""A store that goes back while the adapters are down cannot be seen, so that is no part of a storm."""
KINDS = tuple(dict.fromkeys((*STORMY, *TRIALS)))

STORM_SIZE = 7
_WEIGHTS = {"venue": 6, "freeze": 2, "kill": 2, "stall_nats": 1.5, "kill_both": 0.5, "lose_quorum": 0.5}
_TRADING_WEIGHT = 4


@dataclass(frozen=True)
class Fault:
    kind: str
    source: str | None = None
    delay: float = 0
    seconds: float = 0
    """How long it lasts. The range straddles the lease's `ttl` and the NATS client's patience with pings."""
    pick: int = 0
    """Chooses the router, the node or the venue's fault."""

    def __str__(self):
        return f"{self.kind} at {self.source}" if self.source else self.kind

    @property
    def claim(self):
        """Two faults of a storm never have the same, so that one's repair cannot undo the other."""
        if self.kind in ROUTER_FAULTS or self.kind in NODE_FAULTS:
            return self.kind in ROUTER_FAULTS
        if self.kind in TRIALS:
            return self.source, self.kind
        return self.source, self.kind.rpartition("_")[2] if self.kind.endswith(("nats", "venue")) else "process"


@dataclass(frozen=True)
class Round:
    """A storm of overlapping faults, or timed handovers or a trial with nothing else going on. Recovery follows."""

    faults: tuple
    timed: bool = False
    trial: bool = False

    @property
    def seconds(self):
        """About how long it takes, for spreading orders over it."""
        if self.trial:
            return 10
        if self.timed:
            return 4 if self.faults[0].kind == "kill" else 1.5
        return max(fault.delay + fault.seconds for fault in self.faults) + 2


def plan(seed, count, sources, trading, kinds=KINDS):
    """Rounds that hold `count` faults in all."""
    chance, rounds = random.Random(seed), []
    signals = itertools.cycle([kind for kind in HANDOVERS if kind in kinds])
    turns = itertools.cycle(trading)
    trials = [kind for kind in TRIALS if kind in kinds and trading]
    stormy = [kind for kind in kinds if kind in STORMY]
    possible = {"timed": trading and set(HANDOVERS) & set(kinds), "trial": trials, "storm": stormy}
    for sort in itertools.cycle([sort for sort, ingredients in possible.items() if ingredients]):
        if count <= 0:
            break
        if sort == "timed":
            kind = next(signals)
            faults = [Fault(kind, next(turns)) for _ in range(min(2, len(trading), count))]
            # Skipping one keeps a source from getting the same signal every time.
            if sum(step.timed for step in rounds) % 2:
                next(turns)
            rounds.append(Round(tuple(faults), timed=True))
        elif sort == "trial":
            kind = trials[sum(step.trial for step in rounds) % len(trials)]
            fault = Fault(kind, chance.choice(trading), seconds=chance.uniform(1, 2), pick=chance.randrange(10**6))
            rounds.append(Round((fault,), trial=True))
        else:
            rounds.append(Round(_storm(chance, min(STORM_SIZE, count), sources, trading, stormy)))
        count -= len(rounds[-1].faults)
    return rounds


def _storm(chance, size, sources, trading, kinds):
    faults = {}
    for _ in range(size * 10):
        [kind] = chance.choices(kinds, [_WEIGHTS.get(kind, 1) for kind in kinds])
        [source] = chance.choices(sources, [_TRADING_WEIGHT if name in trading else 1 for name in sources])
        fault = Fault(
            kind,
            None if kind in (*ROUTER_FAULTS, *NODE_FAULTS, "answer") else source,
            delay=chance.uniform(0, 2.5),
            seconds=chance.uniform(0.5, 7 if kind.startswith(("freeze", "stall", "partition")) else 3),
            pick=chance.randrange(10**6),
        )
        faults.setdefault(fault.claim, fault)
        if len(faults) == size:
            break
    return tuple(faults.values())
