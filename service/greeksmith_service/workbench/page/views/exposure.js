import { element, table } from "../dom.js";
import { field, fieldsOf, group, section } from "../fields.js";
import { biasNotes, digits, estimatesTable, shown } from "../figures.js";
import { band, figure } from "../plots.js";

const STEPS = 20;
const DAY_MS = 86_400_000;
const CURVES = { epe: "expected exposure", pfe: "potential future exposure", ene: "expected negative exposure" };

// The last time is just before the expiry. On it nothing is owed, and CVA would lose a period.
function untilExpiry({ expiry = 1 }, today) {
  const shares = Array.from({ length: STEPS + 1 }, (_, n) => n / STEPS);
  const days = (Date.parse(expiry) - Date.parse(today)) / DAY_MS - 1;
  if (typeof expiry === "string" && days >= 0) {
    const date = (share) => new Date(Date.parse(today) + Math.round(share * days) * DAY_MS).toISOString();
    return [...new Set(shares.map((share) => date(share).slice(0, 10)))];
  }
  const last = expiry > 0 && expiry <= 100 ? expiry : 1; // the server explains a bad expiry
  return shares.map((share) => +(last * Math.min(share, 0.99999)).toPrecision(9));
}

export default {
  title: "Exposure",
  route: "/v1/risk/exposure",
  sections: ["instrument", "model"],

  form(trade) {
    const { ExposureRequest, Party, Position } = trade.schemas;
    const party = (name, values) => group(fieldsOf(`${name}.`, Party, ["hazard_rate", "recovery"], values));
    const [counterparty, own] = [party("counterparty", { hazard_rate: 0.03, recovery: 0.4 }), party("own")];
    const position = group(fieldsOf("", Position, ["quantity"]));
    const times = field("times", { ...ExposureRequest.properties.times, label: "times, in years", hint: "to expiry" });
    const rest = group({ times, ...fieldsOf("", ExposureRequest, ["level", "wrong_way"]) });
    function request() {
      const [instrument, common] = [trade.read("instrument"), trade.common({ estimates: false })];
      return {
        positions: [{ instrument, ...position.read() }],
        times: untilExpiry(instrument, common.valuation_date),
        ...group({ counterparty, own }).read(), ...rest.read(), ...common,
      };
    }
    const nodes = [
      section("exposure", ...position.nodes, ...rest.nodes),
      section("counterparty", ...counterparty.nodes),
      section("own default", ...own.nodes),
    ];
    return { nodes, request };
  },

  show(parent, { profile, cva, dva, bilateral }, { request }) {
    const times = profile.map((point) => point.time);
    const traces = Object.entries(CURVES).flatMap(([key, name], n) => band(name, times, profile.map((point) => point[key]), n));
    figure(parent, "The exposure profile, with its bands", { title: "years" }, { rangemode: "tozero" })(traces);
    const rows = profile.map((point) => [digits(point.time, 3), ...Object.keys(CURVES).map((key) => shown(point[key]))]);
    parent.append(
      estimatesTable(request.own ? { CVA: cva, DVA: dva, bilateral } : { CVA: cva }, request),
      ...biasNotes([["CVA", cva], ["the profile", profile[0].epe]]),
      element("details", {}, element("summary", {}, "As a table"), table("Profile", ["years", ...Object.values(CURVES)], rows, [1, 2, 3])),
    );
  },
};
