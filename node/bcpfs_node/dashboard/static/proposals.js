// The proposals that are open, with those first that await this operator's vote.

import { byId, html, show } from "./dom.js";
import { count } from "./format.js";

export function showProposals({ status, proposals }) {
  const { quorum, validators } = status.chains.find((chain) => chain.name === "global");
  const awaitsUs = ({ votes }) => validators.includes(status.name) && !Object.hasOwn(votes, status.name);
  const line = (proposal) => {
    const { id, proposer, motion, votes } = proposal;
    const side = (wanted) => validators.filter((name) => votes[name] === wanted);
    const against = side(false).length ? `; against: ${side(false).join(", ")}` : "";
    return html(
      "li",
      {},
      html("strong", {}, `${id}. `),
      `${proposer} proposes to ${motion}. `,
      html("span", { class: "muted" }, `${count(side(true).length)} of ${count(quorum)} votes${against}. `),
      awaitsUs(proposal) ? html("span", { class: "badge warn" }, `awaits ${status.name}`) : "",
    );
  };
  const lines = proposals.toSorted((a, b) => awaitsUs(b) - awaitsUs(a)).map(line);
  show(byId("proposals"), ...(lines.length ? lines : [html("li", {}, "None is open.")]));
}
