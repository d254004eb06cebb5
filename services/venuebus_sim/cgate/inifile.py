"""Scheme files, whose keys repeat."""

from collections import defaultdict
from collections.abc import Iterable

from venuebus_sim.cgate.layout import Field, Layout


def parse(text: str, scheme: str) -> list[Layout]:
    sections: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    section = ""
    for line in map(str.strip, text.splitlines()):
        if line.startswith("["):
            section = line[1:].partition("]")[0]
        elif not line.startswith(";"):
            key, _, value = line.partition("=")
            sections[section][key.strip()].append(value.strip())
    layouts = []
    for table in sections[f"dbscheme:{scheme}"]["table"]:
        keys = sections[f"table:{scheme}:{table}"]
        if not keys["field"] or len(table.split()) != 1:
            raise ValueError(f"the scheme {scheme!r} does not define its table {table!r}")
        layouts.append(Layout(table, map(_field, keys["field"]), int((keys["msgid"] or ["0"])[0])))
    if not layouts:
        raise ValueError(f"the file has no scheme {scheme!r}")
    return layouts


def render(scheme: str, layouts: Iterable[Layout]) -> str:
    head, body = [f"[dbscheme:{scheme}]"], []
    for layout in layouts:
        head.append(f"table={layout.name}")
        body += ["", f"[table:{scheme}:{layout.name}]"]
        body += [f"field={field.name},{field.type}" for field in layout.fields]
        body += [f"msgid={layout.msgid}"] if layout.msgid else []
    return "\n".join([*head, *body, ""])


def _field(line: str) -> Field:
    name, kind, _, default = [*map(str.strip, line.split(",", 3)), "", "", ""][:4]
    if len(name.split()) != 1:
        raise ValueError(f"the field {line!r} has no usable name")
    return Field(name, kind, default.strip('"') if default else None)
