// Strings only ever become text nodes, so nothing that a user or the server says is read as markup.

export function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && value !== false) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...children.flat().filter((child) => child !== undefined && child !== false));
  return node;
}

export const byId = (id) => document.getElementById(id);

export const note = (text) => element("p", { class: "note" }, text);

export function chip(type, name, value, label, checked) {
  const input = element("input", { type, name, value, checked });
  return element("label", { class: "chip" }, input, element("span", {}, label));
}

/** Each row's first cell heads it. `numeric` lists the columns to set flush right. */
export function table(label, titles, rows, numeric = []) {
  const cell = (tag, scope, text, column) =>
    element(tag, { scope, class: numeric.includes(column) && "number" }, text);
  const head = element("tr", {}, titles.map((title, n) => cell("th", "col", title, n)));
  const body = rows.map(([first, ...rest]) =>
    element("tr", {}, cell("th", "row", first, 0), rest.map((text, n) => cell("td", false, text, n + 1))),
  );
  const grid = element("table", {}, element("thead", {}, head), element("tbody", {}, body));
  return element("div", { class: "scroll", role: "region", "aria-label": label, tabindex: 0 }, grid);
}
