// Controllers for steering mode, over plain JSON, on a toy radio. They run until the bills are paid.
// Usage: node controller.mjs NAME,URL,TOKEN_FILE NAME,URL,TOKEN_FILE ...   (Node.js 18 or later)
// Each believes its own operator's node. docs/steering.md says how to check the certificate too.
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";

// The best of the cells that a user has heard, each {operator, id, rate_bps}. Give null figures
// once they are older than their `valid_s`.
export function place(figures, home, heard, present = null, weight = 1) {
  let best = null, highest = 0;
  for (const cell of heard) {
    const isHome = cell.operator === home, crowd = crowdOf(figures, cell) ?? (isHome ? 0 : Infinity);
    if (!isHome && !(weight && admits(figures, cell.operator, home))) continue;
    const toll = isHome ? 0 : figures.tolls[cell.operator][home] / weight;
    const isAhead = present ? cell.operator === present.operator && cell.id === present.id : isHome;
    const score = (cell.rate_bps * (isAhead ? 1.2 : 1)) / Math.sqrt(1 + crowd) / Math.exp(toll);
    if (score > highest) [best, highest] = [cell, score];
  }
  return best;
}
const crowdOf = (figures, { operator, id }) => figures?.cells[operator]?.find((c) => c.id === id)?.crowd;
const admits = (figures, host, home) =>
  figures?.tolls[host]?.[home] !== undefined && !figures.closed[host]?.includes(home);

async function call({ url, token }, route, body) {
  const answer = await fetch(`${url}/v1/${route}`, {
    method: body ? "POST" : "GET",
    headers: { Authorization: `Bearer ${token}`, "Content-Type": "application/json" },
    body: JSON.stringify(body),
  });
  if (!answer.ok) throw new Error((await answer.json()).detail);
  return answer.json();
}

function add(table, name, figures) {
  for (const [key, value] of Object.entries(figures)) (table[name] ??= {})[key] = (table[name][key] ?? 0) + value;
}

// Each operator has one cell, and one user who fetches 1 Mbit a slot from a new spot.
async function play(operators, slot, slot_s) {
  const fresh = (one) => (performance.now() < one.expires_ms ? one.figures : null);
  const reports = Object.fromEntries(operators.map(({ name }) => [name, { hosted: {}, received: {}, crowd: 0 }]));
  for (const home of operators) {
    const heard = operators.map(({ name }) => ({ operator: name, id: 1, rate_bps: 2e7 + 6e7 * Math.random() }));
    let cell = place(fresh(home), home.name, heard);
    const host = operators.find(({ name }) => name === cell.operator);
    if (!admits(fresh(host), host.name, home.name)) cell = heard.find((c) => c.operator === home.name);
    const bits = 1e6, airtime_s = bits / cell.rate_bps, due_s = airtime_s * (1 + (crowdOf(fresh(home), cell) ?? 0));
    add(reports[cell.operator].hosted, home.name, { airtime_s, bits });
    add(reports[home.name].received, cell.operator, { bits, waited_s: airtime_s, due_s });
    reports[cell.operator].crowd += airtime_s / slot_s;
  }
  await Promise.all(operators.map(async (one) => {
    const { hosted, received, crowd } = reports[one.name];
    one.figures = await call(one, "regions/r1/steering", { slot, cells: [{ id: 1, crowd }], hosted, received });
    one.expires_ms = performance.now() + 1000 * one.figures.valid_s;
  }));
}

if (process.argv[1]?.endsWith("controller.mjs")) {
  const operators = process.argv.slice(2).map((text) => text.split(","))
    .map(([name, url, file]) => ({ name, url, token: readFileSync(file, "utf8").trim() }));
  if (operators.length < 2) throw new Error("give NAME,URL,TOKEN_FILE for two operators or more");
  const region = await call(operators[0], "regions/r1");
  const isPaid = (books) => operators.every(({ name }) => books.operators.find((one) => one.name === name).earned);
  for (let slot = region.next_slot, books; !(books && isPaid(books)); slot++) {
    await Promise.all([play(operators, slot, region.slot_ms / 1000), sleep(region.slot_ms)]);
    if (slot % 10 !== 0) continue;
    books = await call(operators[0], "regions/r1/settle", {});
    console.log(`slot ${slot}: ${books.operators.map((one) => `${one.name} earned ${one.earned}`).join(", ")}`);
  }
}
