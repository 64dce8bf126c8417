"""Results as rows, text, HTML and data frames. A result here is an object or its parsed JSON."""
