"""Monitors a Shenzhen Stock Exchange trading gateway (TGW) or market data gateway (MDGW)."""
