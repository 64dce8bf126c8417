"""A bare FastAPI route that sends its body back: the peer of the load benchmark."""

import sys
from typing import Any

import uvicorn
from fastapi import FastAPI

app = FastAPI()


@app.post("/v1/price")
async def echo(body: dict[str, Any]) -> dict[str, Any]:
    return body


@app.get("/readyz")
async def ready() -> None:
    pass


if __name__ == "__main__":
    uvicorn.run(app, host="127.0.0.1", port=int(sys.argv[-1]), access_log=False)
