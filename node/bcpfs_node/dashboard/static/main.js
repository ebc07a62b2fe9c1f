// The loop: ask the node for its view, and hand it to each panel.

import { Refusal, adoptToken, get, hasToken, setToken } from "./api.js";
import { showCity } from "./city.js";
import { assignColours } from "./colours.js";
import { showDebts } from "./debts.js";
import { byId, fit, followTips, html, setChoices, show } from "./dom.js";
import { showEvidence } from "./evidence.js";
import { followChains } from "./explorer.js";
import { showFairness } from "./fairness.js";
import { showFigures } from "./figures.js";
import { plural } from "./format.js";
import { showLatency } from "./latency.js";
import { showOperators } from "./operators.js";
import { showProposals } from "./proposals.js";
import { showService } from "./service.js";
import { showThroughput } from "./throughput.js";

const POLL_MS = 333;
const RETRY_MS = 1000;
const IDLE_MS = 3000;
const FEW_DAYS = 7;

let latest = null;
let isPaused = false;
let growth = { slots: null, atMs: 0 };

function setState(text, tone, alert = "") {
  show(byId("state"), text);
  byId("state").className = `badge ${tone}`;
  show(byId("alert"), alert);
  byId("alert").hidden = !alert;
}

/** Whether the region has certified no slot lately, so that its last figures are old. */
function isIdle(chain, region) {
  if (chain.slots !== growth.slots) growth = { slots: chain.slots, atMs: performance.now() };
  const stillMs = performance.now() - growth.atMs;
  return chain.slots === 0 || (chain.slots !== null && stillMs > Math.max(IDLE_MS, 3 * (region?.slot_ms ?? 0)));
}

function showState({ status, region }, chain) {
  if (isPaused) return setState("Paused", "muted");
  const [missing] = Object.entries(status.unavailable);
  if (missing) {
    return setState("Region down", "bad", `${status.name} is not running ${missing.join(": ")}.`);
  }
  if (!chain) return setState("No chain", "warn");
  if (chain.halt) return setState("Halted", "bad", `${chain.name} is ${chain.halt}`);
  if (chain.disk_error) {
    return setState("Disk error", "bad", `${status.name} stands still: ${chain.disk_error}`);
  }
  if (chain.obstacle) return setState("Not signing", "bad", `${status.name} is ${chain.obstacle}.`);
  if (!chain.leader) {
    const up = chain.validators.filter((name) => !chain.unlinked.includes(name)).length;
    const alert =
      `${chain.name} has no leader, so nothing is certified and each radio serves its own users. ` +
      `It needs ${plural(chain.quorum, "operator")}, and this node counts ${up}.`;
    return setState("No leader", "bad", alert);
  }
  if (!chain.signing) return setState("Catching up", "warn");
  const notice = status.certificate_warning ? `On ${status.name}, ${status.certificate_warning}.` : "";
  return isIdle(chain, region) ? setState("No reports", "warn", notice) : setState("Live", "good", notice);
}

function showFooter({ version, network_id, disk }) {
  const parts = [`bcpfs ${version} · network ${network_id.slice(0, 16)}`];
  if (disk?.days_left != null) {
    const tone = disk.days_left < FEW_DAYS ? "warn" : "";
    parts.push(" · ", html("span", { class: tone }, `Disk: ${plural(Math.floor(disk.days_left), "day")} left`));
  }
  show(byId("footer"), ...parts);
}

function render(view) {
  const { status, region } = view;
  const regions = status.chains.filter((one) => one.slots !== null).map((one) => one.name);
  setChoices(byId("region"), regions);
  byId("region-choice").hidden = regions.length < 2;
  const name = region?.name ?? byId("region").value;
  const chain = status.chains.find((one) => one.name === name) ?? status.chains[0];

  document.title = `${status.name} · BC-PFS`;
  document.body.classList.toggle("locked", !hasToken());
  document.body.classList.toggle("no-region", !region);
  document.body.classList.toggle("is-instant", region?.mode === "instant");
  document.body.classList.toggle("is-steering", region?.mode === "steering");
  byId("unlock").hidden = hasToken();
  show(byId("seen-from"), `${chain?.name ?? ""}, as ${status.name} sees it`);
  showFooter(status);
  assignColours([status.name, ...Object.keys(status.peers)]);
  showState(view, chain);
  if (!chain) return; // The node is stopping.
  showOperators(view, chain);
  if (view.settlement) {
    showDebts(view.settlement);
    showProposals(view);
    showEvidence(view);
    followChains(status.chains, chain.name);
  }
  if (region) showFigures(view, chain, isIdle(chain, region));
  if (region?.mode === "steering") {
    showCity(region);
  } else if (region) {
    showService(region);
    showLatency(region);
    showThroughput(region);
    showFairness(region.fairness, view.terms);
  }
}

function showSlowness() {
  if (!isPaused) setState("Waiting for its view", "warn");
}

async function fetchView() {
  if (hasToken()) {
    const region = byId("region").value;
    try {
      return await get(region ? `view?region=${encodeURIComponent(region)}` : "view", showSlowness);
    } catch (error) {
      if (error.status === 404 && region) return get("view", showSlowness);
      if (error.status !== 401) throw error;
      setToken(null);
      show(byId("refusal"), "That token is not one of this node's.");
    }
  }
  return { status: await get("v1/status"), region: null };
}

function showFailure(error) {
  const node = latest?.status.name ?? "The node";
  const alert =
    error instanceof Refusal
      ? `${node} refuses: ${error.message}`
      : `${node} does not answer, and this is the last that it showed. The others may be ` +
        "carrying on: each has a dashboard of its own.";
  setState("No answer", "bad", alert);
}

async function poll() {
  let delayMs = POLL_MS;
  try {
    if (isPaused || (document.hidden && latest)) return;
    const view = await fetchView().catch(showFailure);
    document.body.classList.toggle("cut-off", !view);
    if (!view) delayMs = RETRY_MS;
    else if (!isPaused) render((latest = view));
  } finally {
    setTimeout(poll, delayMs);
  }
}

function setPaused(wanted) {
  isPaused = wanted;
  show(byId("pause"), isPaused ? "Resume" : "Pause");
  if (isPaused) setState("Paused", "muted");
}

byId("pause").addEventListener("click", () => setPaused(!isPaused));
byId("region").addEventListener("change", () => setPaused(false));
byId("unlock").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(byId("token").value.trim());
  event.target.reset();
  show(byId("refusal"));
  setPaused(false);
});
addEventListener("hashchange", adoptToken);
addEventListener("resize", () => {
  if (latest && isPaused) render(latest);
  document.querySelectorAll("table").forEach(fit);
});
followTips(byId("tip"));
adoptToken();
poll();
