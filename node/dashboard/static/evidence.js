// Proofs of misbehaviour, in plain words.

import { byId, html, show } from "./dom.js";

const DEEDS = new Map([
  ["double-signing", "signed two different results for one block"],
  ["wrong-result", "signed a result that its block does not give"],
  ["equivocation", "proposed two different blocks for one height"],
  ["forged-input", "proposed a block with a forged transaction"],
]);

const item = ({ offender, kind, chain, is_recorded }) =>
  html(
    "li",
    {},
    html("strong", { class: "bad" }, offender),
    ` ${DEEDS.get(kind) ?? kind}, on ${chain}. `,
    html("span", { class: "muted" }, is_recorded ? "On the global chain." : "Not yet recorded."),
  );

export function showEvidence({ evidence = [] }) {
  const none = html("li", { class: "good" }, "None: no operator has been caught cheating.");
  show(byId("evidence"), ...(evidence.length ? evidence.map(item) : [none]));
}
