"""Logs, metrics and health reports."""
