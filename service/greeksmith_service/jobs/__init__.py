"""Computations that outlive their request, and the server."""
