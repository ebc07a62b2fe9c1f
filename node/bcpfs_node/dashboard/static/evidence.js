// Proofs of misbehaviour, in plain words.

import { get } from "./api.js";
import { byId, html, show } from "./dom.js";
import { count } from "./format.js";

const DEEDS = new Map([
  ["double-signing", "signed two different results for one block"],
  ["wrong-result", "signed a result that its block does not give"],
  ["equivocation", "proposed two different blocks for one height"],
  ["forged-input", "proposed a block with a forged transaction"],
  ["wrong-choice", "served a user against the scheduling rule"],
]);

let recorded = [];
/** Who was barred when the record was last asked for. It changes only when they do. */
let askedFor = null;

function refresh(barred) {
  if (askedFor === String(barred)) return;
  askedFor = String(barred);
  get("v1/evidence").then(
    (answer) => (recorded = answer.evidence),
    () => (askedFor = null),
  );
}

const line = (offender, deed, note) =>
  html(
    "li",
    {},
    html("strong", { class: "bad" }, offender),
    ` ${deed}. `,
    html("span", { class: "muted" }, note),
  );

const deedOf = ({ kind, chain }) => `${DEEDS.get(kind) ?? kind}, on ${chain}`;

export function showEvidence({ status, findings }) {
  const { barred } = status.chains.find((chain) => chain.name === "global");
  refresh(barred);
  const lines = [
    ...findings.map((one) => line(one.offender, deedOf(one), "Not yet on the global chain.")),
    ...barred
      .filter((name) => !recorded.some((one) => one.offender === name))
      .map((name) => line(name, "is barred from leading", "This node has not shown the proof.")),
    ...recorded.toReversed().map((one) => {
      const fate = barred.includes(one.offender) ? "Barred from leading" : "Its bar has ended";
      return line(one.offender, deedOf(one), `${fate}; see global block ${count(one.recorded_at)}.`);
    }),
  ];
  const none = html("li", { class: "good" }, "None: no operator has been caught cheating.");
  show(byId("evidence"), ...(lines.length ? lines : [none]));
}
