import { element, note, table } from "../dom.js";
import { biasNotes, digits, interval, intervalTitle, shown, words } from "../figures.js";
import { figure, line, whiskers } from "../plots.js";

const PANELS = 8;
const times = (ratio) => (ratio < 1e9 ? `${digits(ratio, 2)}×` : "out of reach");

export default {
  title: "Estimators",
  route: "/v1/compare",
  sections: ["instrument", "model", "greeks"],

  form: (trade) => ({
    nodes: [],
    request: () => ({
      instrument: trade.read("instrument"),
      greeks: trade.greeks.read(),
      ...(trade.offers("pde") && { candidates: [...trade.capabilities.estimators.filter((name) => name !== "auto"), "pde"] }),
      ...trade.common({ estimates: false }),
    }),
  }),

  show(parent, { rows, skipped, reference }, { request }) {
    const panels = element("div", { class: "panels" });
    const byGreek = Map.groupBy(rows, (row) => row.greek);
    parent.append(note(`The most efficient estimator is on top.${reference ? " The dashed line is the formula's value." : ""}`), panels);
    for (const [greek, own] of [...byGreek].slice(0, PANELS)) {
      const names = own.map((row) => words(row.estimator));
      const exact = reference?.[greek]?.value;
      const formula = exact === undefined ? [] : [line("formula", [exact, exact], [names[0], names.at(-1)], 1, "dash")];
      const traces = [whiskers(greek, own.map((row) => row.estimate), names), ...formula];
      figure(panels, greek, {}, { autorange: "reversed" })(traces.map((one) => ({ ...one, showlegend: false })));
    }
    const cells = rows.map(({ greek, estimator, estimate, seconds, efficiency }) => [
      greek, words(estimator), shown(estimate), interval(estimate), digits(1e3 * seconds, 2),
      times(byGreek.get(greek)[0].efficiency / efficiency),
    ]);
    const titles = ["Greek", "estimator", "value", intervalTitle(request), "ms", "time to match the best"];
    const reasons = skipped.map((one) => note(`${one.greek} by ${words(one.estimator)}: ${one.reason}`));
    parent.append(
      table("Estimators", titles, cells, [2, 4, 5]),
      ...biasNotes(rows.map((row) => [words(row.estimator), row.estimate])),
    );
    if (skipped.length) parent.append(element("details", {}, element("summary", {}, "Not applicable"), reasons));
  },
};
