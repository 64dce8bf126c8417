// The part of the form that every view shares: instrument, model, Greeks and method.

import { element } from "./dom.js";
import { field, fieldsOf, group, section, ticks } from "./fields.js";

const DEFAULT_GREEKS = ["delta", "gamma", "vega", "theta", "rho"];
const CARRIED = {
  instrument: ["expiry", "option", "strike"],
  model: ["spot", "rate", "dividend_yield", "dividends"],
};
const OTHER = { instrument: "model", model: "instrument" };
const FOR_PATHS_ONLY = ["sampler", "variance_reduction", "estimator", "scheme"];
const distinct = (items) => [...new Set(items)].filter(Boolean);

export class Trade {
  /** `changed` is called after a new type has been chosen. */
  constructor(schemas, capabilities, example, changed) {
    Object.assign(this, { schemas, capabilities, changed });
    this.sections = {};
    this.types = {};
    this.fields = {};
    this.typed = { instrument: {}, model: {} };
    this.ticked = new Set(DEFAULT_GREEKS);
    for (const part of ["instrument", "model"]) {
      const choices = { enum: capabilities[`${part}s`], wide: true, label: "type" };
      this.types[part] = field(`${part}.type`, choices, example[part].type, true);
      this.types[part].input.addEventListener("change", () => this.#choose(part));
      this.sections[part] = section(part, this.types[part].node);
      this.#fill(part, example[part]);
    }
    this.sections.greeks = section("Greeks");
    this.#makeMethod();
    this.#offer();
  }

  schemaOf(part) {
    const { mapping } = this.schemas.PriceRequest.properties[part].discriminator;
    return this.schemas[mapping[this.types[part].read()].split("/").at(-1)];
  }

  read(part) {
    return { type: this.types[part].read(), ...this.fields[part].read() };
  }

  /** What every request has beside its own fields. */
  common({ estimates = true } = {}) {
    const { estimator, ...method } = { ...this.method.read(), ...this.choices.read() };
    if (estimates && estimator) method.estimator = estimator;
    return { model: this.read("model"), ...this.dates.read(), method };
  }

  #combinations(...parts) {
    return this.capabilities.combinations.filter((one) =>
      parts.every((part) => one[part] === this.types[part].read()),
    );
  }

  // If the two do not go together, the other one follows.
  #choose(part) {
    const [fitting] = this.#combinations("instrument", "model");
    const { example } = fitting ?? this.#combinations(part)[0];
    this.#fill(part, example[part]);
    if (!fitting) {
      this.types[OTHER[part]].input.value = example[OTHER[part]].type;
      this.#fill(OTHER[part], example[OTHER[part]]);
    }
    const method = this.types.method.input;
    if (method.value !== "auto" && !this.offers(method.value)) method.value = "best";
    this.#offer();
    this.changed();
  }

  #fill(part, values) {
    const schema = this.schemaOf(part);
    const needed = (name) => schema.required.includes(name);
    const names = Object.keys(schema.properties).filter((name) => name !== "type");
    for (const node of this.fields[part]?.nodes ?? []) node.remove();
    const fields = fieldsOf(`${part}.`, schema, names.toSorted((a, b) => needed(b) - needed(a)), values);
    // What the user has typed stays, where it means the same in the new type.
    for (const [name, { input }] of Object.entries(fields)) {
      const shared = name === "forward" ? "spot" : name;
      const key = CARRIED[part].includes(shared) ? shared : `${schema.title}.${name}`;
      input.value = this.typed[part][key] ?? input.value;
      input.addEventListener("input", () => (this.typed[part][key] = input.value));
    }
    this.fields[part] = group(fields);
    this.types[part].node.title = schema.description;
    this.sections[part].append(...this.fields[part].nodes);
  }

  #makeMethod() {
    const { Method, Tolerance, PriceRequest } = this.schemas;
    const relative = { ...Tolerance.properties.relative, label: "relative tolerance" };
    const tolerance = group({ relative: field("method.tolerance", relative) });
    this.types.method = field("method.type", { ...Method.properties.type, wide: true }, "best", true);
    const main = { type: this.types.method, paths: field("method.paths", { ...Method.properties.paths, hint: "auto" }) };
    const more = fieldsOf("method.", Method, ["sampler", "seed", "steps", "estimate_bias"]);
    const reductions = { ...Method.properties.variance_reduction, wide: true, hint: "auto; [] for none" };
    more.variance_reduction = field("method.variance_reduction", reductions);
    this.method = group({ ...main, tolerance, ...more });
    this.dates = group(fieldsOf("", PriceRequest, ["valuation_date", "day_count", "confidence"]));
    this.more = element("fieldset", { "aria-label": "More options" }, group(more).nodes, this.dates.nodes);
    const details = element("details", { class: "wide" }, element("summary", {}, "More options"), this.more);
    this.sections.method = section("method", ...group(main).nodes, ...tolerance.nodes, details);
    this.more.addEventListener("input", ({ target }) => this.#leaveBestFor(target));
  }

  // `best` makes its own choices, so one of the user's turns it into a method that takes it.
  #leaveBestFor(input) {
    const [type, name] = [this.types.method.input, input.dataset.field.replace("method.", "")];
    if (type.value !== "best" || !input.value || ![...FOR_PATHS_ONLY, "steps"].includes(name)) return;
    type.value = this.offers("monte_carlo") ? "monte_carlo" : name === "steps" ? "pde" : "best";
  }

  /** Whether a type of method can price the chosen instrument under the chosen model. */
  offers(method) {
    return this.#combinations("instrument", "model").some((one) => one.methods.includes(method));
  }

  /** The types of method that can price an instrument under the chosen model. */
  methodsFor(instrument) {
    return this.#combinations("model").find((one) => one.instrument === instrument)?.methods ?? [];
  }

  #offer() {
    const found = this.#combinations("instrument", "model");
    this.greeks?.node.remove();
    this.greeks = ticks("greeks", distinct(found.flatMap((one) => Object.keys(one.greeks))), [...this.ticked]);
    this.greeks.node.addEventListener("change", ({ target }) =>
      target.checked ? this.ticked.add(target.value) : this.ticked.delete(target.value),
    );
    this.sections.greeks.append(this.greeks.node);

    const estimators = distinct(found.flatMap((one) => Object.values(one.greeks).flat()));
    const schemes = distinct(found.map((one) => one.scheme));
    const before = this.choices?.read() ?? {};
    for (const node of this.choices?.nodes ?? []) node.remove();
    this.choices = group({
      estimator: field("method.estimator", { enum: estimators, default: "auto" }, before.estimator),
      ...(schemes.length && { scheme: field("method.scheme", { enum: schemes }) }),
    });
    this.more.prepend(...this.choices.nodes);
  }
}
