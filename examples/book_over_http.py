"""A CSV book in, CSV out. Start a server, then: python examples/book_over_http.py [URL]"""

import csv
import sys
from pathlib import Path

import httpx

url = sys.argv[1] if len(sys.argv) > 1 else "http://127.0.0.1:8000"
response = httpx.post(
    f"{url}/v1/batch",
    content=Path(__file__).with_name("book.csv").read_bytes(),
    headers={"Content-Type": "text/csv", "Accept": "text/csv"},
    timeout=120,
).raise_for_status()

for row in csv.DictReader(response.text.splitlines()):
    if row["problem"]:
        print(f"{row['id']:12} {row['problem']}")
    else:
        print(
            f"{row['id']:12} {float(row['price_ci_low']):.5f} to {float(row['price_ci_high']):.5f}"
        )
