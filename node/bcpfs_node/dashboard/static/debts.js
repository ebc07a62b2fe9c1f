// What the operators owe each other, by the global chain's books.

import { byId, html, show } from "./dom.js";
import { count, plural } from "./format.js";

const DEBTS_SHOWN = 12;

export function showDebts({ anchored_slots, positions }) {
  const largest = positions.toSorted((a, b) => b.amount - a.amount).slice(0, DEBTS_SHOWN);
  const lines = largest.map(({ debtor, creditor, amount }) =>
    html("li", {}, `${debtor} owes ${creditor} `, html("strong", {}, count(amount))),
  );
  const about =
    "For serving each other's users, at price × time × bandwidth. " +
    `${plural(anchored_slots, "slot")} settled, in all regions.` +
    (largest.length < positions.length ? ` The largest of ${count(positions.length)} debts:` : "");
  show(byId("debts-about"), about);
  show(byId("debts"), ...(lines.length ? lines : [html("li", {}, "Nothing is owed.")]));
}
