from collections import Counter

from tests.model.world import World
from tests.released import ROOT
from venuebus.runtime.orders.weighing import Scales

SEEDS = range(12)
ORDERS = 160


def test_desk_agrees_with_the_venue_once_it_is_truthful():
    counts = Counter()
    for seed in SEEDS:
        world = World(seed)
        assert world.run(ORDERS) == [], f"seed {seed}"
        counts += world.counts
    assert all(counts[action] for action in ("restart", "new_day", "take_back", "verdict", "forget", "stop_button"))


def test_a_desk_that_believes_every_report_is_caught(monkeypatch):
    monkeypatch.setattr(Scales, "weigh", lambda _, entry, report, now: report)
    assert any(World(seed).run(ORDERS) for seed in SEEDS)


ON_THE_RELEASE = """
import json, sys
sys.path.append(sys.argv[1])
from tests.model.released import KindWorld, ReleasedWorld

print(json.dumps([[kind for seed in range(seeds) for kind, _ in world(seed).run(80)]
                  for world, seeds in ((ReleasedWorld, 20), (KindWorld, 4))]))
"""


async def test_the_first_release_is_caught_and_passes_if_the_venue_makes_no_mistake(first_release):
    found, control = await first_release.run(ON_THE_RELEASE, str(ROOT))
    assert set(found) >= {"live reads as dead", "fills", "wrong order", "cancel-all"}
    assert control == []
