"""Admitting requests, and sharing the processor among them."""
