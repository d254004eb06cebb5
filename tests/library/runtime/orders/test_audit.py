import asyncio
from types import SimpleNamespace

from venuebus.runtime.orders import audit


async def test_new_order_waits_unless_a_look_that_began_in_the_last_tenth_of_a_second_has_ended(monkeypatch):
    now, answers = [0.0], asyncio.Queue()

    async def call(*_, **__):
        await answers.get()
        return {"state": {"last_seq": 0, "messages": 0}}

    def glance_at(moment):
        now[0] = moment
        return auditor.glance()

    monkeypatch.setattr(audit, "time", SimpleNamespace(monotonic=lambda: now[0]))
    auditor = audit.Audit(SimpleNamespace(source="line", store=SimpleNamespace(call=call)), None)
    first = glance_at(1)
    assert glance_at(1.01) is first
    answers.put_nowait(None)
    await first
    assert glance_at(1.07) is None
    ahead = glance_at(1.11)
    assert not ahead.done()
    answers.put_nowait(None)
    await ahead
    assert glance_at(1.12) is None
    late = glance_at(1.18)
    assert late is not ahead
    answers.put_nowait(None)
    await late
