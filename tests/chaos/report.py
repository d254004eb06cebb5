"""A campaign's figures, as plain data and as text."""

import statistics
from collections import Counter
from operator import itemgetter

from tests.chaos.checker import TAKEN
from tests.chaos.plan import HANDOVERS
from venuebus.models import OrderState

MAX_SHOWN = 30
_SIGNALS = {"kill": "kill -9", "term": "SIGTERM"}


def failover_seconds(journal, handover):
    """From the signal until the venue's acceptance of the first order that a later leader journalled and sent."""
    placed = {
        event.client_order_id for event in journal if event.state is OrderState.PENDING and event.epoch > handover.epoch
    }
    taken = [event.ts_recv for event in journal if event.client_order_id in placed and event.state in TAKEN]
    return (min(taken) - handover.ts_signal) / 1e9 if taken else None


def order_figures(cases):
    cases = [case for case in cases.values() if case.intent and case.events]
    unknown = [case for case in cases if case.state is OrderState.UNKNOWN]
    live = [case for case in unknown if case.venue_state == "live"]
    return {
        "orders": len(cases),
        "states": dict(Counter(case.state.value for case in cases).most_common()),
        "unknown": len(unknown),
        "unknown_share": len(unknown) / len(cases) if cases else 0,
        "unknown_live": len(live),
        "unknown_live_shown_as_external": sum(bool(case.twin) for case in live),
        "unknown_at_venue": dict(Counter(case.venue_state or "never received" for case in unknown).most_common()),
        "out_of_date": sum(case.out_of_date for case in cases),
        "told_more_than_stored": sum(case.told_more_than_stored for case in cases),
        "fills_short": sum(case.published_fills < case.traded for case in cases),
    }


def summary(campaign, seconds):
    sources, failovers = {}, {kind: [] for kind in HANDOVERS}
    for name, evidence in campaign.evidence.items():
        sources[name] = {"replica_rows": evidence.rows}
        if name in campaign.callers:
            sources[name] |= order_figures(evidence.cases) | {"requests": dict(campaign.callers[name].counts)}
            sources[name]["lies"] = dict(campaign.liars[name].counts)
        if name in campaign.pushers:
            sources[name]["at_the_limit"] = dict(campaign.pushers[name].counts)
    for handover in campaign.striker.handovers:
        if (taken := failover_seconds(campaign.evidence[handover.source].journal, handover)) is not None:
            sample = {"source": handover.source, "seconds": round(taken, 3), "spent": handover.spent}
            sample |= {"elections": handover.elections} | _place_in(campaign.rounds, handover.round)
            failovers[handover.kind].append(sample)
    return {
        "seed": campaign.options.seed,
        "seconds": round(seconds, 1),
        "complete": campaign.complete,
        "orders": sum(source.get("orders", 0) for source in sources.values()),
        "faults": dict(sorted(campaign.striker.counts.items())),
        "sources": sources,
        "skipped": campaign.rig.skipped,
        "failovers": {kind: _spread(samples) for kind, samples in failovers.items() if samples},
        "settling": [{"seconds": wait} | _place_in(campaign.rounds, at) for at, wait in campaign.settling.items()],
        "trials": campaign.trials.seconds,
        "violations": [violation._asdict() for violation in campaign.violations],
    }


def as_text(report):
    faults, violations = report["faults"], report["violations"]
    lines = [f"Seed {report['seed']}: {report['orders']} orders, {sum(faults.values())} faults, {report['seconds']} s"]
    lines += [] if report["complete"] else ["It ended before it reached the size that was asked for."]
    lines += [f"Skipped {name}: {reason}" for name, reason in report["skipped"].items()]
    for name, source in report["sources"].items():
        lines += ["", name, *(f"  {line}" for line in _source_lines(source))]
    lines += ["", f"Faults: {_listed(faults)}"]
    for kind, spread in report["failovers"].items():
        lines += _failover_lines(kind, spread)
    if wait := max(report["settling"], key=itemgetter("seconds"), default=None):
        lines.append(f"Longest wait for NATS to settle before a handover: {wait['seconds']:.2f} s, {_when(wait)}")
    slowest = {
        (one["kind"], one["rule"]): one["seconds"] for one in sorted(report["trials"], key=itemgetter("seconds"))
    }
    lines += [f"During {kind}, {rule}: within {seconds:.2f} s" for (kind, rule), seconds in sorted(slowest.items())]
    lines += ["", f"Violations: {_listed(Counter(violation['rule'] for violation in violations)) or 'none'}"]
    lines += [f"  {one['rule']}: {one['subject']}: {one['detail']}" for one in violations[:MAX_SHOWN]]
    return "\n".join(lines)


def _failover_lines(kind, spread):
    samples = spread["samples"]
    figures = f"median {spread['median']:.2f} s, worst {spread['worst']:.2f} s, of {len(samples)}"
    yield f"Failover after {_SIGNALS[kind]}: {figures}"
    if spent := [sample["spent"] for sample in samples if sample["spent"]]:
        medians = {key: f"{statistics.median(one.get(key, 0) for one in spent):.2f} s" for key in spent[0]}
        yield f"  on a core, and in the queue for one: {_listed(medians)}"
    worst = max(samples, key=itemgetter("seconds"))
    yield f"  the worst was at {worst['source']}, {_when(worst)}"
    yield f"  leaders that JetStream elected during it: {worst['elections']}"


def _place_in(rounds, number):
    return {"round": number, "after": [str(fault) for fault in rounds[number - 2].faults] if number > 1 else []}


def _when(place):
    return f"in round {place['round']}, after {', '.join(place['after']) or 'no fault'}"


def _source_lines(source):
    if "orders" in source:
        yield f"{source['orders']} orders: {_listed(source['states'])}"
        at_venue = _listed(source["unknown_at_venue"]) or "none"
        yield f"unknown: {source['unknown']} ({source['unknown_share']:.2%}); at the venue: {at_venue}"
        yield f"of the live ones, shown as external: {source['unknown_live_shown_as_external']}"
        yield f"out of date: {source['out_of_date']}; with fills not reported: {source['fills_short']}"
        yield f"with a result that was true but never stored: {source['told_more_than_stored']}"
        yield f"besides: {_listed(source['requests'])}"
    if source.get("lies"):
        yield f"from a misleading venue and operator: {_listed(source['lies'])}"
    if "at_the_limit" in source:
        yield f"orders against the position limit: {_listed(source['at_the_limit'])}"
    yield f"replica rows compared: {source['replica_rows']}"


def _spread(samples):
    seconds = [sample["seconds"] for sample in samples]
    return {"median": statistics.median(seconds), "worst": max(seconds), "samples": samples}


def _listed(counts):
    return ", ".join(f"{name} {count}" for name, count in counts.items())
