"""Sizes and offsets of SPECTRA 9.9 on 64-bit Linux, as measured on the exchange's own headers and descriptors."""

from venuebus_cgate.codec import Field, Layout

# Each field is name:type:offset:size.
_MEASURED = {
    ("FORTS_ORDLOG_REPL", "orders_log", 128): """
        replID:i8:0:8 replRev:i8:8:8 replAct:i8:16:8 public_order_id:i8:24:8 sess_id:i4:32:4 isin_id:i4:36:4
        public_amount:i8:40:8 public_amount_rest:i8:48:8 id_deal:i8:56:8 xstatus:i8:64:8 xstatus2:i8:72:8
        price:d16.5:80:11 moment:t:92:10 moment_ns:u8:104:8 dir:i1:112:1 public_action:i1:113:1
        deal_price:d16.5:114:11
    """,
    ("FORTS_ORDLOG_REPL", "sys_events", 116): """
        replID:i8:0:8 replRev:i8:8:8 replAct:i8:16:8 event_id:i8:24:8 sess_id:i4:32:4 event_type:i4:36:4
        message:c64:40:65 server_time:t:106:10
    """,
    ("FORTS_POS_REPL", "position", 140): """
        replID:i8:0:8 replRev:i8:8:8 replAct:i8:16:8 client_code:c7:24:8 isin_id:i4:32:4 xpos:i8:36:8
        xbuys_qty:i8:44:8 xsells_qty:i8:52:8 xday_open_qty:i8:60:8 xday_open_buys_qty:i8:68:8
        xday_open_sells_qty:i8:76:8 xopen_qty:i8:84:8 waprice:d16.5:92:11 net_volume_rur:d26.2:103:15
        last_deal_id:i8:120:8 last_quantity:i8:128:8 account_type:i1:136:1
    """,
    ("message", "AddOrder", 128): """
        broker_code:c4:0:5 isin_id:i4:8:4 client_code:c3:12:4 dir:i4:16:4 type:i4:20:4 amount:i4:24:4
        price:c17:28:18 comment:c20:46:21 broker_to:c20:67:21 ext_id:i4:88:4 is_check_limit:i4:92:4 date_exp:c8:96:9
        dont_check_money:i4:108:4 match_ref:c10:112:11 ncc_request:i1:123:1 compliance_id:c1:124:2
    """,
    ("message", "MoveOrder", 104): """
        broker_code:c4:0:5 regime:i4:8:4 order_id1:i8:12:8 amount1:i4:20:4 price1:c17:24:18 ext_id1:i4:44:4
        order_id2:i8:48:8 amount2:i4:56:4 price2:c17:60:18 ext_id2:i4:80:4 is_check_limit:i4:84:4
        ncc_request:i1:88:1 client_code:c3:89:4 isin_id:i4:96:4 compliance_id:c1:100:2
    """,
    ("message", "FORTS_MSG99", 140): """
        queue_size:i4:0:4 penalty_remain:i4:4:4 message:c128:8:129
    """,
}


def _field(text):
    name, kind, offset, size = text.split(":")
    return Field(name, kind, int(offset), int(size))


MEASURED = {
    (scheme, name): Layout(name, size, [_field(text) for text in fields.split()])
    for (scheme, name, size), fields in _MEASURED.items()
}
