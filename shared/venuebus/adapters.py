"""What an adapter in another package builds on. The modules that these come from are venuebus's own business."""

from venuebus import subjects
from venuebus.bus import layout
from venuebus.orders.desk import Desk
from venuebus.orders.trading import TradingAdapter
from venuebus.orders.transitions import Report
from venuebus.redaction import register_secret
from venuebus.replication.writer import ReplicationWriter, ResumePoint, Rows
from venuebus.runtime.adapter import Adapter, Context
from venuebus.runtime.deadline import time_left
from venuebus.runtime.dialling import dial
from venuebus.runtime.market import WireTrade
from venuebus.runtime.workers import first_of

__all__ = [
    "Adapter",
    "Context",
    "Desk",
    "ReplicationWriter",
    "Report",
    "ResumePoint",
    "Rows",
    "TradingAdapter",
    "WireTrade",
    "dial",
    "first_of",
    "layout",
    "register_secret",
    "subjects",
    "time_left",
]
