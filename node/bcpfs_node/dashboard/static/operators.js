// Each operator's node, spectrum and money.

import { colourOf } from "./colours.js";
import { byId, html, showTable } from "./dom.js";
import { byName, count, percent, scaled } from "./format.js";

const badge = (text, tone) => html("span", { class: `badge ${tone}` }, text);

function health(name, status, chain) {
  const isUp = chain.validators.includes(name) ? !chain.unlinked.includes(name) : status.peers[name];
  if (name !== status.name) return isUp ? badge("up", "good") : badge("no link", "bad");
  if (chain.halt) return badge("halted", "bad");
  if (chain.disk_error) return badge("disk error", "bad");
  if (chain.obstacle) return badge("not signing", "bad");
  if (!chain.signing && chain.validators.includes(name)) return badge("catching up", "warn");
  return badge("this node", "good");
}

function role(name, chain) {
  if (!chain.validators.includes(name)) return html("span", { class: "muted" }, "not in this region");
  if (chain.barred.includes(name)) return html("span", { class: "bad" }, "barred from leading");
  return name === chain.leader ? html("strong", {}, "leader") : "follower";
}

/** In instant mode reports come as they can, so the slots at either end are not whole. */
function wholeSlots({ mode, recent_slots }) {
  const slots = [...new Set(recent_slots.map((block) => block.slot))].sort((a, b) => a - b);
  const edge = mode === "instant" ? Math.floor(slots.length / 4) : 0;
  return recent_slots.filter(({ slot }) => slots[edge] <= slot && slot <= slots.at(-1 - edge));
}

function regionColumns(region) {
  const [{ offers }, recent_slots] = [region, wholeSlots(region)];
  const offerOf = (name) => offers.find((offer) => offer.operator === name);
  const slotsOf = (blocks) => new Set(blocks.map((block) => block.slot)).size;
  const spectrum = (name) => (offerOf(name) ? scaled(offerOf(name).bandwidth_hz, "Hz") : "–");
  const reporting = (name) => {
    if (!offerOf(name) || !recent_slots.length) return "–";
    const own = recent_slots.filter((block) => [...block.grants, ...block.airtime].some((one) => one[0] === name));
    const share = slotsOf(own) / slotsOf(recent_slots);
    return html("span", { class: share < 0.9 ? "warn" : "" }, percent(share));
  };
  return [
    ["Spectrum", spectrum, "number"],
    ...(region.mode === "steering" ? [] : [["Reporting", reporting, "number"]]),
  ];
}

function moneyColumns({ operators }) {
  const amount = (key) => (name) => {
    const books = operators.find((one) => one.name === name);
    return books ? count(books[key]) : "–";
  };
  return [
    ["Earned", amount("earned"), "number"],
    ["Users paid", amount("charged"), "number"],
    ["Balance", amount("net"), "number"],
  ];
}

export function showOperators({ status, region, settlement }, chain) {
  const columns = [
    ["Operator", (name) => html("span", { class: `operator ${colourOf(name)}` }, name)],
    ["Node", (name) => health(name, status, chain)],
    ["Release", (name) => (name === status.name ? status.version : (status.peer_versions[name] ?? "–"))],
    ["Role", (name) => role(name, chain)],
    ...(region ? regionColumns(region) : []),
    ...(settlement ? moneyColumns(settlement) : []),
  ];
  const names = [status.name, ...Object.keys(status.peers)].sort(byName);
  showTable(byId("operators"), columns, names);
}
