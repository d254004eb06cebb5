from venuebus_fix.repeats import Seen


def test_the_latest_hundred_thousand_are_known_and_the_oldest_are_dropped():
    seen = Seen()
    assert all(seen.add((number, 1)) for number in range(500_000))
    assert not any(seen.add((number, 1)) for number in range(400_000, 500_000))
    assert all(seen.add((number, 1)) for number in range(100))
