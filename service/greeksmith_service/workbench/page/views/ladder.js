import { element, note, table } from "../dom.js";
import { field, mistake, section } from "../fields.js";
import { biasNotes, digits, fraction, halfWidth, shown } from "../figures.js";
import { band, figure } from "../plots.js";

const PANELS = 6;
const MOST_RUNGS = 201;
const underlying = (model) => ("assets" in model ? "spot" : ["spot", "forward", "spots"].find((name) => name in model));

function within(input, low, high, otherwise) {
  const value = fraction(input.read() ?? otherwise);
  if (value >= low && value <= high) return value;
  throw mistake(input.input.dataset.field, `must be a number from ${low} to ${high}`);
}

export default {
  title: "Ladder",
  route: "/v1/scenarios",
  sections: ["instrument", "model", "greeks"],

  form(trade) {
    const reach = field("reach", { hint: "30%; of a rate, 3%" });
    const rungs = field("rungs", {}, 21);
    function request() {
      const moved = underlying(trade.schemaOf("model").properties);
      const [count, far] = [Math.round(within(rungs, 2, MOST_RUNGS)), within(reach, 0, 0.99, moved ? 0.3 : 0.03)];
      const moves = Array.from({ length: count }, (_, n) => far * ((2 * n) / (count - 1) - 1));
      const scenarios = moves.map((move) =>
        moved ? { scale: { [moved]: +(1 + move).toFixed(10) } } : { shift: { rate: +move.toFixed(10) } },
      );
      const positions = [{ instrument: trade.read("instrument") }];
      return { positions, greeks: trade.greeks.read(), scenarios, ...trade.common() };
    }
    return { nodes: [section("ladder", reach.node, rungs.node)], request };
  },

  show(parent, result, { request: { model, scenarios } }) {
    const moved = underlying(model);
    const today = typeof model[moved] === "number" ? model[moved] : undefined;
    const x = scenarios.map((one) => (moved ? one.scale[moved] * (today ?? 100) : 100 * one.shift.rate));
    const title = moved ? (today ? moved : `${moved}, in % of today's`) : "shift of the rate, in %";
    const rungs = result.scenarios.map((one) => ({ price: one.price, ...one.greeks }));
    const names = Object.keys({ price: 0, ...result.base.greeks }).filter((name) => rungs.every((one) => one[name]));
    const panels = element("div", { class: "panels" });
    parent.append(panels);
    for (const name of names.slice(0, PANELS)) {
      const estimates = rungs.map((one) => one[name]);
      const widest = Math.max(...estimates.map(halfWidth));
      const caption = widest ? `${name}, with its band of up to ± ${digits(widest, 2)}` : name;
      figure(panels, caption, { title }, {})(band(name, x, estimates));
    }
    const rows = rungs.map((one, n) => [digits(x[n], 4), ...names.map((name) => shown(one[name]))]);
    const figures = table("Ladder", [title, ...names], rows, names.map((_, n) => n + 1));
    parent.append(
      ...(result.run.paths ? [note("Every rung uses the same random numbers.")] : []),
      ...biasNotes(Object.entries(rungs[0])),
      element("details", {}, element("summary", {}, "As a table"), figures),
    );
  },
};
