"""Tail and counterparty risk: a function per route, on the same streams and blocks as pricing."""
