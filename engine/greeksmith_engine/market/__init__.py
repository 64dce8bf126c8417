"""Dates, schedules and curves."""
