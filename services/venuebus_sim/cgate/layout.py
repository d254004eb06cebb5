"""Where the fields of a table or message lie, and records in that layout.

A record is what the stand-in library walks through: the row, its null map, a byte that says whether the callback is
shown the map, and the revision.
"""

import itertools
import struct
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from venuebus_sim.cgate.values import field_type


class Field(NamedTuple):
    name: str
    type: str
    default: str | None = None


def fields(text: str) -> list[Field]:
    """From words such as `price,d16.5`."""
    return [Field(*word.split(",")) for word in text.split()]


def revision(record: bytes) -> int:
    return int.from_bytes(record[-8:], "little")


class Layout:
    def __init__(self, name: str, members: Iterable[Field], msgid: int = 0) -> None:
        self.name, self.fields, self.msgid = name, list(members), msgid
        self.types = [field_type(field.type) for field in self.fields]
        self.places = {field.name: place for place, field in enumerate(self.fields)}
        self.align = max((kind.align for kind in self.types), default=1)
        self.offsets: list[int] = []
        codes, end = "<", 0
        for kind in self.types:
            gap = -end % kind.align
            self.offsets.append(end + gap)
            codes += f"{gap}x{kind.code}"
            end += gap + kind.size
        self.size = end + -end % self.align
        self._row = struct.Struct(f"{codes}{self.size - end}x")
        self._record = struct.Struct(f"{self._row.format}{len(self.fields)}sBq")
        self._zeros = [kind.zero for kind in self.types]

    def record(self, values: Mapping[str, Any], rev: int = 0) -> bytes:
        """None is NULL. A field that is not given is zero, and a value that has no field is left out."""
        raw, nulls = self._zeros.copy(), bytearray(len(self._zeros))
        for name, value in values.items():
            if (place := self.places.get(name)) is None:
                continue
            if value is None:
                nulls[place] = 1
                raw[place] = b"" if isinstance(raw[place], bytes) else 0
            else:
                raw[place] = self.types[place].encode(value)
        # A row without NULLs may come with a map or with none, so clients are given both.
        return self._record.pack(*raw, nulls, 1 in nulls or rev % 2, rev)

    def records(self, revisions: range, same: Mapping[str, Any], varying: Mapping[str, Iterable[Any]]) -> list[bytes]:
        """Many at once, with no Python call for each. The `varying` columns are encoded already."""
        model = self._row.unpack_from(self.record(same))
        given = {**varying, "replRev": revisions}
        columns = [given.get(name, itertools.repeat(model[place])) for name, place in self.places.items()]
        return list(map(self._record.pack, *columns, itertools.repeat(b""), itertools.repeat(0), revisions))

    def message(self, values: Mapping[str, Any]) -> bytes:
        return self.record(values)[: self.size]

    def decode(self, data: bytes) -> dict[str, Any]:
        """A record or a bare message, as the bus carries it."""
        nulls = data[self.size :] or bytes(len(self.fields))
        return {
            field.name: None if null else kind.decode(raw)
            for field, kind, raw, null in zip(self.fields, self.types, self._row.unpack_from(data), nulls, strict=False)
        }

    def converter(self, source: "Layout") -> Callable[[bytes], bytes]:
        """Turns `source`'s records into this layout's. A field that `source` lacks is NULL."""
        places = [source.places.get(field.name) for field in self.fields]

        def convert(record: bytes) -> bytes:
            *raw, nulls, shown, rev = source._record.unpack(record)
            values = (zero if at is None else raw[at] for at, zero in zip(places, self._zeros, strict=True))
            marks = bytes(1 if at is None else nulls[at] for at in places)
            return self._record.pack(*values, marks, shown or 1 in marks, rev)

        return convert
