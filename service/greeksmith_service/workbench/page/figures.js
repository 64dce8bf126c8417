// Estimates in words and digits.

import { element, note, table } from "./dom.js";

const BIASES = {
  finite_difference: "the size of the bump",
  smoothing: "smoothing the payoff",
  discretisation: "the time steps or the grid",
  regression: "a fitted regression",
  quadrature: "the integral over the time of default",
  approximation: "an approximation",
};

export const words = (name) => name.replaceAll("_", " ");

const magnitude = (x) => Math.floor(Math.log10(Math.abs(x)));

export function digits(value, count) {
  if (!value) return "0";
  const notation = Math.abs(value) < 1e-5 || Math.abs(value) >= 1e12 ? "scientific" : "standard";
  const options = { notation, minimumSignificantDigits: count, maximumSignificantDigits: count };
  return value.toLocaleString("en-US", options).replace("E", "e").replace("-", value < 0 ? "−" : "-");
}

/** 0 if it is only rounding. */
export function halfWidth({ value, ci_low, ci_high }) {
  return ci_high - ci_low > 1e-13 * Math.abs(value) ? (ci_high - ci_low) / 2 : 0;
}

/** To the second digit of the error; an exact figure to eight digits. */
export function rounded(value, error) {
  if (!error) return digits(value, 8).replace(/(\.\d*?)0+($|e)/, "$1$2").replace(/\.($|e)/, "$1");
  const count = magnitude(value) - magnitude(error) + 2;
  return count < 1 ? "0" : digits(value, Math.min(count, 12));
}

export const shown = (estimate) => rounded(estimate.value, halfWidth(estimate));

export function interval(estimate) {
  const error = halfWidth(estimate);
  if (error) return `${rounded(estimate.ci_low, error)} to ${rounded(estimate.ci_high, error)}`;
  return estimate.estimator === "analytic" && !estimate.bias.length ? "exact" : "no sampling error";
}

/** A number as the server reads it. */
export const fraction = (value) => (String(value).endsWith("%") ? parseFloat(value) / 100 : +value);

export const intervalTitle = (request) => `${+(100 * fraction(request.confidence ?? 0.95)).toFixed(4)}% interval`;

export function estimatesTable(estimates, request) {
  const rows = Object.entries(estimates).map(([name, one]) => {
    const error = halfWidth(one) ? `± ${digits(halfWidth(one), 2)}` : "";
    return [name, shown(one), error, interval(one), words(one.estimator)];
  });
  return table("Figures", ["figure", "value", "", intervalTitle(request), "estimator"], rows, [1]);
}

/** The biases that the intervals of [name, estimate] pairs allow for, and those that they leave out. */
export function biasNotes(pairs) {
  const names = new Map();
  for (const [name, { bias, bias_bound }] of pairs) {
    if (!bias.length) continue;
    const sources = bias.map((kind) => BIASES[kind] ?? words(kind)).join(" and ");
    const claim = `${bias_bound === undefined ? "leaves out" : "includes a bound on"} the error from ${sources}`;
    names.set(claim, new Set(names.get(claim)).add(name));
  }
  const notes = [...names].map(([claim, some]) => note(`The interval ${claim}: ${[...some].join(", ")}.`));
  const biased = pairs.filter(([, one]) => one.estimated_bias);
  const sizes = biased.map(([name, one]) => `${name} ${digits(one.estimated_bias, 2)}`).join(", ");
  return biased.length ? [...notes, note(`Estimated bias: ${sizes}.`)] : notes;
}

export const warnings = (result) =>
  result.warnings.map(({ message }) => element("p", { class: "warning" }, message));

export function summary({ run, method }) {
  const time = run.seconds < 1 ? `${digits(1e3 * run.seconds, 2)} ms` : `${digits(run.seconds, 2)} s`;
  const sampler = { sobol: "Sobol ", pseudo: "pseudo-random " }[method?.sampler] ?? "";
  return run.paths ? `${run.paths.toLocaleString("en-US")} ${sampler}paths in ${time}` : `No paths needed: ${time}`;
}
