import pytest

from tests.model.limits import LimitedAdapter, LimitedWorld


@pytest.mark.parametrize("seed", range(6))
def test_no_order_or_amendment_passes_the_position_limit(seed):
    world = LimitedWorld(seed)
    assert world.run(200) == []
    assert 20 < world.counts["passed"] < world.counts["place"] - 20


def test_a_desk_that_takes_every_ending_at_its_word_is_caught():
    class Trusting(LimitedAdapter):
        def fills_complete(self, order):
            return True

    # About one seed in fifteen shows it, and the search stops at the first.
    findings = (LimitedWorld(seed, Trusting).run(200) for seed in range(40, 140))
    assert any(kind == "position limit" for found in findings for kind, _ in found)
