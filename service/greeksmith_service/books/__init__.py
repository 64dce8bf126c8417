"""Books of trades as CSV, the way spreadsheets save them."""
