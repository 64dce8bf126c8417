// The page. A view has a `title`, a `route`, the shared `sections` that it shows, a `form` that
// gives its own `nodes`, its `request` and perhaps a `retype` for a new model, and `show`. With
// `watch`, it also draws a job's progress.

import { compute, get, hasKey, setKey } from "./api.js";
import { byId, chip } from "./dom.js";
import { errorsOf, markFaults } from "./fields.js";
import { summary, warnings } from "./figures.js";
import { clear } from "./plots.js";
import { snippets } from "./snippets.js";
import { Trade } from "./trade.js";
import calibration from "./views/calibration.js";
import compare from "./views/compare.js";
import exposure from "./views/exposure.js";
import ladder from "./views/ladder.js";
import price from "./views/price.js";
import tail from "./views/tail.js";

const VIEWS = [price, compare, ladder, exposure, tail, calibration];
const [form, results, status] = ["request", "results", "status"].map(byId);
const forms = new Map();
let trade, running, redraw;
let view = price;

const ownForm = () => forms.get(view) ?? forms.set(view, view.form(trade)).get(view);

function layOut() {
  byId("title").textContent = view.title;
  const shared = view.sections.map((name) => trade.sections[name]);
  const focused = document.activeElement;
  byId("sections").replaceChildren(...shared, ...ownForm().nodes, trade.sections.method);
  focused.focus();
}

function retyped() {
  for (const own of forms.values()) own.retype?.();
  layOut();
  run();
}

function setBusy(busy) {
  byId("running").hidden = !busy;
  byId("progress").removeAttribute("value");
  results.setAttribute("aria-busy", busy);
}

function freshResults() {
  clear(results);
  results.classList.remove("stale");
  byId("snippet").hidden = true;
  byId("copied").textContent = "";
  return results;
}

async function run() {
  running?.abort();
  redraw = undefined;
  const { signal } = (running = new AbortController());
  markFaults(form);
  byId("problem").replaceChildren();
  results.classList.add("stale");
  status.textContent = "Computing…";
  setBusy(true);
  try {
    const request = ownForm().request();
    const [history, started] = [[], performance.now()];
    let draw;
    const result = await compute(view.route, request, signal, (job) => {
      byId("progress").value = job.progress;
      const seconds = (performance.now() - started) / 1000;
      // Intervals narrow ever more slowly, so the points get rarer too.
      if (!job.estimates || !view.watch || seconds < 1.03 * (history.at(-1)?.seconds ?? 0) + 0.3) return;
      history.push({ seconds, estimates: job.estimates });
      (draw ??= view.watch(freshResults(), request))(history);
    });
    signal.throwIfAborted();
    redraw = () => {
      freshResults().append(...warnings(result));
      return view.show(results, result, { request, history, signal });
    };
    await redraw();
    signal.throwIfAborted();
    status.textContent = summary(result);
  } catch (fault) {
    if (!signal.aborted) report(fault);
  } finally {
    if (!signal.aborted) setBusy(false);
  }
}

function report(fault) {
  const problem = fault.problem ?? { detail: `The request failed: ${fault.message}` };
  status.textContent = "";
  if (problem.code === "unauthorized") return askForKey();
  byId("problem").textContent = problem.detail;
  const input = markFaults(form, errorsOf(problem, form));
  if (form.contains(document.activeElement) && document.activeElement.tagName !== "SELECT") input?.focus();
}

function askForKey() {
  byId("key-note").textContent = hasKey() ? "The server does not know that key." : "This server needs a key. It is kept in this tab only.";
  byId("key-form").hidden = false;
  byId("key").focus();
}

async function copy(language) {
  try {
    byId("snippet").textContent = snippets[language](view.route, ownForm().request());
  } catch (fault) {
    return report(fault);
  }
  byId("snippet").hidden = false;
  try {
    await navigator.clipboard.writeText(byId("snippet").textContent);
    byId("copied").textContent = "Copied.";
  } catch {
    getSelection().selectAllChildren(byId("snippet")); // there is no clipboard over plain HTTP
    byId("copied").textContent = "Selected: copy it with your keyboard.";
  }
}

async function start() {
  try {
    const [schema, capabilities] = await Promise.all([get("/openapi.json"), get("/v1/capabilities")]);
    const { examples } = schema.paths["/v1/price"].post.requestBody.content["application/json"];
    trade = new Trade(schema.components.schemas, capabilities, Object.values(examples)[0].value, retyped);
  } catch (fault) {
    return report(fault);
  }
  byId("views").append(...VIEWS.map((one, n) => chip("radio", "view", n, one.title, one === view)));
  form.hidden = byId("code").hidden = false;
  layOut();
  run();
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  run();
  byId("running").scrollIntoView({ block: "nearest" });
});
byId("views").addEventListener("change", ({ target }) => {
  view = VIEWS[target.value];
  freshResults();
  layOut();
  run();
});
byId("cancel").addEventListener("click", () => {
  running.abort();
  setBusy(false);
  status.textContent = "Cancelled.";
  byId("run").focus({ preventScroll: true });
});
byId("code").addEventListener("click", ({ target }) => target.dataset.copy && copy(target.dataset.copy));
byId("key-form").addEventListener("submit", (event) => {
  event.preventDefault();
  setKey(byId("key").value.trim().replace(/[^ -~]/g, "?")); // no key has such characters
  byId("key-form").hidden = true;
  (trade ? run : start)();
});
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => redraw?.());
start();
