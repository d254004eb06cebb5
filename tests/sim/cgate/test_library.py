import ctypes
import os
import subprocess
from decimal import Decimal
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.sim.cgate.client import OK, OVERFLOW, TOO_SMALL
from venuebus.simulation import SimulatorUnavailableError
from venuebus_sim.cgate import schemes
from venuebus_sim.cgate.library import ensure_library
from venuebus_sim.cgate.values import field_type


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return ensure_library(tmp_path_factory.mktemp("library"))


def test_exports_the_abi_and_nothing_else(path):
    listed = subprocess.run(["nm", "-D", "--defined-only", path], capture_output=True, text=True, check=True).stdout
    names = {
        f"{kind}_{verb}" for kind in ("conn", "lsn", "pub") for verb in ("new", "open", "close", "destroy", "getstate")
    }
    names |= {f"log_{level}{end}" for level in ("trace", "debug", "info", "warning", "error") for end in ("", "str")}
    names |= {"env_open", "env_close", "env_getcomp_ver", "env_register_exithandler", "conn_process", "lsn_getscheme"}
    names |= {"pub_getscheme", "pub_msgnew", "pub_post", "pub_msgfree", "bcd_get", "getstr", "msg_dump", "err_getstr"}
    assert {line.split()[-1] for line in listed.splitlines()} == {f"cg_{name}" for name in names}


def test_without_a_compiler_only_a_library_in_the_folder_serves(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("CC", str(tmp_path / "absent"))
    with pytest.raises(SimulatorUnavailableError, match="C compiler"):
        ensure_library(tmp_path)
    (tmp_path / "libcgate.so").touch()
    assert ensure_library(tmp_path) == tmp_path / "libcgate.so"


def test_cache_that_others_can_write_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr("venuebus_sim.cgate.library.build", Path.touch)
    assert ensure_library(tmp_path).parent == tmp_path / "venuebus"
    os.chmod(tmp_path / "venuebus", 0o777)
    assert ensure_library(tmp_path).parent == tmp_path


@pytest.mark.parametrize(
    ("kind", "value", "encoded"),
    [
        ("d16.5", "0.00000", "0510000000000000000000"),
        ("d16.5", "0.00001", "051000000000000000000a"),
        ("d16.5", "-100.50000", "0510800000000100320000"),
        ("d16.5", "99999999999.99999", "051009636363636363635a"),
        ("d26.2", "-1234.56", "021a800000000000000000000c2238"),
    ],
)
def test_decimals_are_base_100(kind, value, encoded):
    assert field_type(kind).encode(value).hex() == encoded
    assert field_type(kind).decode(bytes.fromhex(encoded)) == value


@settings(derandomize=True, deadline=None, database=None)
@given(st.data(), st.integers(1, 26))
def test_library_reads_any_decimal_that_the_simulator_writes(path, data, precision):
    library = ctypes.CDLL(str(path))
    scale = data.draw(st.integers(0, precision))
    digits = data.draw(st.integers(1 - 10**precision, 10**precision - 1))
    kind, value = f"d{precision}.{scale}", f"{Decimal(digits).scaleb(-scale):f}"
    raw, size = field_type(kind).encode(value), ctypes.c_size_t()
    assert library.cg_getstr(kind.encode(), raw, None, ctypes.byref(size)) == TOO_SMALL
    buffer = ctypes.create_string_buffer(size.value)
    assert library.cg_getstr(kind.encode(), raw, buffer, ctypes.byref(size)) == OK
    assert buffer.value.decode() == field_type(kind).decode(raw) == value
    mantissa, places = ctypes.c_int64(), ctypes.c_int8()
    result = library.cg_bcd_get(raw, ctypes.byref(mantissa), ctypes.byref(places))
    assert (result, mantissa.value, places.value) == ((OK, digits, scale) if abs(digits) < 2**63 else (OVERFLOW, 0, 0))


def test_layouts_have_the_offsets_and_sizes_measured_on_the_real_thing():
    layouts = {each.name: each for each in schemes.TRADING_SCHEME}
    for stream in (schemes.REFDATA, schemes.AGGR, schemes.POS, schemes.ORDLOG):
        layouts |= {each.name: each for each in schemes.STREAMS[stream]}
    offsets = {
        "orders_log": [0, 8, 16, 24, 32, 36, 40, 48, 56, 64, 72, 80, 92, 104, 112, 113, 114],
        "sys_events": [0, 8, 16, 24, 32, 36, 40, 106],
        "position": [0, 8, 16, 24, 32, 36, 44, 52, 60, 68, 76, 84, 92, 103, 120, 128, 136],
        "AddOrder": [0, 8, 12, 16, 20, 24, 28, 46, 67, 88, 92, 96, 108, 112, 123, 124],
        "MoveOrder": [0, 8, 12, 20, 24, 44, 48, 56, 60, 80, 84, 88, 89, 96, 100],
    }
    sizes = {"orders_log": 128, "sys_events": 116, "position": 140, "orders_aggr": 84, "fut_sess_contents": 540}
    sizes |= {"AddOrder": 128, "MoveOrder": 104, "DelOrder": 28, "DelUserOrders": 60}
    sizes |= {"FORTS_MSG99": 140, "FORTS_MSG100": 260, "FORTS_MSG176": 276, "FORTS_MSG179": 268}
    assert {name: layouts[name].offsets for name in offsets} == offsets
    assert {name: layouts[name].size for name in sizes} == sizes
