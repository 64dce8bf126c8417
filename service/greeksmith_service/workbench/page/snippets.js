// A request as code to run elsewhere. The key stays out of it.

import { address, hasKey } from "./api.js";

const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

function literal(value, indent = "") {
  if (typeof value === "boolean") return value ? "True" : "False";
  if (value === null) return "None";
  if (typeof value !== "object") return JSON.stringify(value);
  const inner = `${indent}    `;
  const isList = Array.isArray(value);
  const items = Object.entries(value).map(([key, item]) =>
    (isList ? "" : `${JSON.stringify(key)}: `) + literal(item, inner),
  );
  const [open, close] = isList ? "[]" : "{}";
  const flat = open + items.join(", ") + close;
  return flat.length < 88 - indent.length ? flat : `${open}\n${inner}${items.join(`,\n${inner}`)},\n${indent}${close}`;
}

export const snippets = {
  curl: (path, body) => [
    `curl -s ${quoted(address(path))}`,
    "-H 'Content-Type: application/json'",
    ...(hasKey() ? ['-H "Authorization: Bearer $GREEKSMITH_API_KEY"'] : []),
    `-d ${quoted(JSON.stringify(body))}`,
  ].join(" \\\n  "),

  python: (path, body) => [
    ...(hasKey() ? ["import os", ""] : []),
    "import httpx",
    "",
    `request = ${literal(body)}`,
    ...(hasKey() ? [`headers = {"Authorization": "Bearer " + os.environ["GREEKSMITH_API_KEY"]}`] : []),
    `response = httpx.post(${literal(address(path))}, json=request, ${hasKey() ? "headers=headers, " : ""}timeout=None)`,
    "print(response.json())",
    "",
  ].join("\n"),
};
