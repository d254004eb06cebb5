import sys

from tests.fuzz import sanitizers

# Before the targets are imported, since that loads the loops.
if "--sanitize" in sys.argv:
    sanitizers.enter()

from tests.fuzz import (
    broker,
    bus,
    cgate,
    cgate_compiled,
    cgate_posting,
    fix,
    futu,
    opend,
    replica,
    settlement,
    szse,
    trades,
)

if "--guided" in sys.argv:
    from tests.fuzz.guided import main
else:
    from tests.fuzz.runner import main

main(
    fix.TARGETS
    | broker.TARGETS
    | szse.TARGETS
    | futu.TARGETS
    | opend.TARGETS
    | cgate.TARGETS
    | cgate_compiled.TARGETS
    | cgate_posting.TARGETS
    | trades.TARGETS
    | settlement.TARGETS
    | replica.TARGETS
    | bus.TARGETS
)
