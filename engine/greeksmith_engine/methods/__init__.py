"""The numerical methods, and the request and result types that they share."""
