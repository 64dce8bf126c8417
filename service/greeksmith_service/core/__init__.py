"""The computing operations, whichever way a request arrives."""
