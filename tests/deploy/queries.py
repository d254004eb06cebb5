"""The PromQL in the alert rules and the dashboard."""

import json
import re

import yaml

from tests.deploy.tools import ROOT

FOLDER = ROOT / "deploy/monitoring"
_SELECTOR = re.compile(r"\b(venuebus_\w+)(?:\{([^}]*)\})?")
_MATCHER = re.compile(r'(\w+)(=~|!~|!=|=)"([^"]*)"')


def rules():
    return [rule for group in yaml.safe_load((FOLDER / "alerts.yaml").read_text())["groups"] for rule in group["rules"]]


def dashboard():
    return json.loads((FOLDER / "grafana/venuebus.json").read_text())


def panel_queries():
    return [target for panel in dashboard()["panels"] for target in panel.get("targets", ())]


def selectors(expression):
    """Each metric's name, with the label, operator and value of each matcher."""
    return [(name, _MATCHER.findall(matchers)) for name, matchers in _SELECTOR.findall(expression)]


def not_exported(samples):
    """What the rules and the dashboard ask for and no sample has. Prometheus adds `namespace` and `instance`."""
    missing = set()
    for query in rules() + panel_queries():
        text, labels = query["expr"], {"namespace", "instance"}
        for name, matchers in selectors(text):
            exact = {label: value for label, operator, value in matchers if operator == "="}
            named = {label for label, _, _ in matchers} - {"namespace"}
            found = [
                s for s in samples if s.name == name and exact.items() <= s.labels.items() and named <= set(s.labels)
            ]
            labels.update(*(sample.labels for sample in found))
            if not found:
                missing.add(f"{name} {exact}")
        grouped = re.findall(r"\w+", " ".join(re.findall(r"\b(?:by|ignoring) \(([^)]*)\)", text)))
        shown = re.findall(r"(?:\{\{|\$labels\.)(\w+)", query.get("legendFormat") or query["annotations"]["summary"])
        missing |= {f"the label {label} in {text}" for label in {*grouped, *shown} - labels}
    return missing
