// What each operator puts into the pool, what it gets, and whom it has stopped pooling with.

import { colourOf } from "./colours.js";
import { byId, html, show, showTable } from "./dom.js";
import { change, count, percent } from "./format.js";

const LINES_SHOWN = 12;

const ppm = (value) => percent(value / 1e6);

function gain({ gain, gain_source }) {
  if (gain == null) return "–";
  const [prefix, tip] =
    gain_source === "chain"
      ? ["≈ ", "Estimated from the CSI that this operator signed"]
      : ["", "As the emulator measured it"];
  return html("span", { class: gain < 0 ? "bad" : "good", "data-tip": tip }, prefix + change(gain));
}

function largestRival(name, channels) {
  const rivals = channels.filter((one) => one.operator === name && one.home !== name);
  const [most] = rivals.toSorted((a, b) => b.airtime_ppm - a.airtime_ppm);
  if (!most?.airtime_ppm) return "–";
  const limit = most.limit_ppm < 1e6 ? ` of ${ppm(most.limit_ppm)}` : "";
  return `${most.home}: ${ppm(most.airtime_ppm)}${limit}`;
}

function termColumns({ operators }) {
  const term = (key) => ({ name }) => {
    const terms = operators.find((one) => one.name === name);
    return terms ? count(terms[key]) : "–";
  };
  return [
    ["Price", term("price"), "number"],
    ["Pays at most", term("max_price"), "number"],
    ["Lends at most", term("max_credit"), "number"],
    ["Owes at most", term("max_debt"), "number"],
  ];
}

function trouble({ operator, home, is_closed, is_held_back, disputed_until_slot }, terms) {
  if (disputed_until_slot != null) {
    const text =
      `${operator} and ${home} count their service differently, so they do not pool until slot ` +
      `${count(disputed_until_slot)}. Neither is blamed.`;
    return operator < home ? [["bad", text]] : [];
  }
  if (is_closed) {
    const cause = terms.pairs.find((one) => one.server === operator && one.home === home)?.closed;
    const why = { price: `its price is above ${home}'s limit`, debt: `${home} owes all that it may` };
    return [["warn", `${operator} does not serve ${home}'s users: ${why[cause] ?? "by their terms"}.`]];
  }
  const held = `${home}'s users have had their part of ${operator}'s channel, and others go first.`;
  return is_held_back ? [["muted", held]] : [];
}

export function showFairness({ fairness, operators, channels }, terms) {
  const isGuarded = fairness === "operators";
  const columns = [
    ["Operator", ({ name }) => html("span", { class: `operator ${colourOf(name)}` }, name)],
    ["Users", (one) => count(one.users), "number"],
    [isGuarded ? "Share" : "Spectrum", (one) => ppm(one.share_ppm), "number"],
    ["Its users' airtime", (one) => ppm(one.airtime_ppm), "number"],
    ["Gain against going alone", gain, "number"],
    ["Most of its channel to a rival", ({ name }) => largestRival(name, channels), "number"],
    ...(isGuarded ? termColumns(terms) : []),
  ];
  const about = isGuarded
    ? "The region is fair between operators: each one's users divide its share, whatever their " +
      "number. No rival holds more than its limit of a channel on which others wait."
    : "The region is fair between users, so an operator with more users takes more of the pool. " +
      "No guard or term limits what a member takes or charges.";
  show(byId("fairness-about"), about);
  showTable(byId("shares"), columns, operators);
  const troubles = channels.flatMap((one) => trouble(one, terms));
  const lines = troubles.slice(0, LINES_SHOWN);
  if (troubles.length > LINES_SHOWN) lines.push(["muted", `… of ${count(troubles.length)} in all`]);
  if (isGuarded && !lines.length) lines.push(["good", "No dispute: every pair is pooling."]);
  show(byId("disputes"), ...lines.map(([tone, text]) => html("li", { class: tone }, text)));
}
