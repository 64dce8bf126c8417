"""Exposure profiles and valuation adjustments of a netting set."""
