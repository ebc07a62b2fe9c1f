// The block explorer. It reads blocks only when asked, since one can hold megabytes.

import { Refusal, get } from "./api.js";
import { byId, html, setChoices, show, showTable } from "./dom.js";
import { count, plural, rate, scaled } from "./format.js";

const PAGE = 8;
const EVENTS_SHOWN = 200;
const DETAIL_LENGTH = 200;

let chains = [];
let followed = null;
let blocks = [];
let asked = 0;
/** The height of a chain too young to fill the first page, which then follows it. */
let youngHeight = -1;

const chosenChain = () => chains.find((chain) => chain.name === byId("chain").value);

const weightsIn = (events) => events.find(({ event }) => event === "Weights");

function sentence({ event, ...fields }, isInstant) {
  const { operator, user, slot } = fields;
  switch (event) {
    case "ReportSubmitted":
      if (isInstant) return `${operator} reported slot ${count(slot)}`;
      return `${operator} reported the channels of ${plural(fields.users, "user")}`;
    case "Scheduled":
      if (!user) return `${operator} has nobody to serve`;
      return `${operator} is to serve ${user} at ${rate(fields.rate_bps)}, ${fields.direction}`;
    case "Delivered":
      return `${operator} delivered ${plural(fields.delivered_bits, "bit")} to ${user} in slot ${count(slot)}`;
    case "Weights":
      return `Weights are certified at slot ${count(fields.clock)}`;
    case "Served":
      return `${operator} is paid for slot ${count(slot)}, in which it served ${plural(fields.users.length, "user")}`;
    case "Unpaid":
      return `${operator} is not paid for slot ${count(slot)}: ${fields.cause}`;
    case "WrongChoice":
      return `${operator} broke the rule in TTI ${count(fields.tti)} of slot ${count(slot)}`;
    case "Disputed":
      return `${operator} and ${fields.home} count differently, and do not pool until slot ${count(fields.until_slot)}`;
    case "EpochClosed":
      return `Epoch ${count(fields.epoch)} closed: ${plural(fields.slots, "slot")} go to be settled`;
    case "EpochAnchored":
      return `Epoch ${count(fields.epoch)} of ${fields.region} is settled: ${plural(fields.slots, "slot")}`;
    case "PaymentProcessed":
      return `${user} of ${fields.home} paid ${operator} ${count(fields.cost)} for ${plural(fields.slots, "slot")}`;
    default: {
      const brief = (value) => (Array.isArray(value) ? `[${value.length}]` : JSON.stringify(value));
      const pairs = Object.entries(fields).map(([key, value]) => `${key} ${brief(value)}`);
      return `${event}: ${pairs.join(", ").slice(0, DETAIL_LENGTH)}`;
    }
  }
}

function contents({ events }) {
  const grants = events.filter(({ event }) => event === "Scheduled");
  if (grants.length) return `slot ${count(grants[0].slot)}: ${plural(grants.length, "grant")}`;
  const reports = events.filter(({ event }) => event === "ReportSubmitted");
  if (weightsIn(events)) return `weights, from ${plural(reports.length, "report")}`;
  return [...new Set(events.map(({ event }) => event))].slice(0, 2).join(", ") || "no events";
}

function details(block) {
  const sizeBytes = block.transactions.reduce((sum, one) => sum + one.size_bytes, 0);
  const inputs = block.transactions.map(({ signer, kind }) => `${signer}'s ${kind}`).join(", ");
  const facts = [
    ["Signed by", block.signers.join(", ")],
    ["Inputs", `${inputs || "none"} (${scaled(sizeBytes, "B")})`],
    ["Hash", block.hash, "hash"],
    ["Parent", block.parent, "hash"],
    ["State", block.state_hash, "hash"],
  ].flatMap(([name, value, style = ""]) => [html("dt", {}, name), html("dd", { class: style }, value)]);
  const isInstant = Boolean(weightsIn(block.events));
  const events = block.events.slice(0, EVENTS_SHOWN).map((event) => sentence(event, isInstant));
  if (block.events.length > EVENTS_SHOWN) events.push(`… of ${count(block.events.length)} in all`);
  const raw = html("details", {}, html("summary", {}, "As JSON, with its certificate"));
  const fill = () => raw.append(html("pre", {}, JSON.stringify(block, null, 2)));
  raw.addEventListener("toggle", fill, { once: true });
  return [
    html("h3", {}, `Block ${count(block.height)} of ${block.chain}`),
    html("dl", {}, ...facts),
    html("ul", {}, ...events.map((text) => html("li", {}, text))),
    raw,
  ];
}

function choose(height) {
  for (const row of byId("blocks").querySelectorAll("tbody tr")) {
    row.classList.toggle("chosen", Number(row.dataset.height) === height);
  }
  const block = blocks.find((one) => one.height === height);
  byId("block").replaceChildren(...(block ? details(block) : []));
}

function list(found, wanted) {
  blocks = found;
  const columns = [
    ["Height", (block) => html("button", { type: "button" }, count(block.height))],
    ["Holds", contents],
    ["Signatures", (block) => count(block.signers.length), "number"],
    ["Hash", (block) => html("span", { class: "hash" }, block.hash.slice(0, 12))],
  ];
  showTable(byId("blocks"), columns, blocks.toReversed(), (block) => ({ "data-height": block.height }));
  choose(wanted ?? blocks.at(-1)?.height);
}

/** The page that starts at `from`, or the latest, with block `wanted` or else its newest open. */
async function load(from, wanted) {
  const [ticket, chain] = [++asked, chosenChain()];
  const path = `v1/chains/${encodeURIComponent(chain.name)}/blocks`;
  youngHeight = !from && chain.height < PAGE ? chain.height : Infinity;
  let note = "";
  try {
    // Asked for alone first, so that the node says why it has no such block.
    if (wanted) await get(`${path}/${wanted}`);
    const page = await get(`${path}?limit=${PAGE}${from ? `&from_height=${from}` : ""}`);
    if (ticket !== asked) return;
    list(page.blocks, wanted);
    if (!page.blocks.length) note = "This node holds no blocks there.";
  } catch (error) {
    note = error instanceof Refusal ? error.message : "The node does not answer.";
  }
  if (ticket === asked) show(byId("explorer-note"), note);
}

const pageFrom = (height) => {
  const { first_height, height: top } = chosenChain();
  return Math.max(Math.min(height, top - PAGE + 1), first_height ?? 1);
};

/** Keep the list of chains current, and turn to `region` whenever that changes. */
export function followChains(statuses, region) {
  chains = statuses;
  setChoices(byId("chain"), chains.map((chain) => chain.name));
  if (region && region !== followed) {
    byId("chain").value = followed = region;
    youngHeight = -1;
  }
  if (chosenChain()?.height > youngHeight) load();
}

byId("chain").addEventListener("change", () => load());
byId("latest").addEventListener("click", () => load());
byId("older").addEventListener("click", () => load(pageFrom((blocks[0]?.height ?? 0) - PAGE)));
byId("newer").addEventListener("click", () => load(pageFrom((blocks.at(-1)?.height ?? 0) + 1)));
byId("find").addEventListener("submit", (event) => {
  event.preventDefault();
  const height = byId("height").valueAsNumber;
  load(Math.max(height - PAGE + 1, 1), height);
});
byId("blocks").addEventListener("click", ({ target }) => {
  const row = target.closest("[data-height]");
  if (row) {
    youngHeight = Infinity;
    choose(Number(row.dataset.height));
  }
});
