// What is going on, in two sentences and a row of figures.

import { byId, html, show } from "./dom.js";
import { change, count, ms, percent, percentile, plural, rate } from "./format.js";
import { limitOf } from "./latency.js";

const FRESH_S = 5;

const tile = (id, title, value, note, tone = "") =>
  html(
    "div",
    { class: "card", id },
    html("h2", {}, title),
    html("strong", { class: tone }, value),
    html("p", {}, note),
  );

const usersIn = (region) => Object.values(region.users_by_home).reduce((a, b) => a + b, 0);

function story(region, chain) {
  if (region.mode === "steering") {
    return (
      `Each operator puts its share of ${plural(usersIn(region), "user")} on the best cell, its own or a ` +
      `rival's. Every ${ms(region.slot_ms)} a blockchain certifies each cell's crowd, and a toll on any ` +
      "operator that takes more airtime than it gives. Every cell keeps the scheduler that it has."
    );
  }
  if (region.mode === "instant") {
    return (
      `In every TTI, each operator gives its spectrum to the best of ${plural(usersIn(region), "user")}, ` +
      "its own customers or its rivals': by fresh signal, times a weight that a blockchain certifies " +
      `every ${ms(region.slot_ms)}. Rivals then pick TTIs for the chain to decide again, and only ` +
      "service that followed the rule is paid."
    );
  }
  return (
    `Every ${ms(region.slot_ms)}, each operator gives its spectrum to one of ` +
    `${plural(usersIn(region), "user")}, its own customer or a rival's: the one whose signal is ` +
    "best, relative to the throughput that it has had. A blockchain takes the decision, and " +
    `${chain.quorum} of ${plural(chain.validators.length, "operator")} must sign it, so nobody ` +
    "has to take anyone's word."
  );
}

/** The emulator's measurements, for as long as it sends them. */
const fresh = ({ measurements, measured_s_ago }) => (measured_s_ago < FRESH_S ? measurements : null);

function gain(region) {
  const speeds = fresh(region)?.city?.speeds;
  if (speeds?.mbps && speeds.isolated_mbps) {
    const more = speeds.mbps / speeds.isolated_mbps - 1;
    const note = `${rate(1e6 * speeds.isolated_mbps)} → ${rate(1e6 * speeds.mbps)}`;
    return tile("gain", "Download speed, steered", change(more), note, more < 0 ? "bad" : "good");
  }
  const mean = speeds ? null : fresh(region)?.mean;
  if (!mean?.isolated_throughput_kbps) {
    const homes = Object.keys(region.users_by_home).length;
    return tile("gain", "Users", count(usersIn(region)), `of ${plural(homes, "operator")}`);
  }
  const [pooled, alone] = [mean.throughput_kbps, mean.isolated_throughput_kbps];
  const note = `${rate(1000 * alone)} → ${rate(1000 * pooled)} a user, over ${plural(fresh(region).slots, "slot")}`;
  return tile("gain", "Gain from pooling", change(pooled / alone - 1), note, pooled < alone ? "bad" : "good");
}

/** The radio's own figures while it sends them; else this node's, which leave out the last hop. */
function delay(region, isIdle) {
  const [{ latencies_ms }, radio] = [region, fresh(region)?.latency_ms];
  if (isIdle || !(radio || latencies_ms.length)) {
    return tile("delay", "Median delay", "–", "no report has come to this node lately");
  }
  const { p50, p99 } = radio ?? { p50: percentile(latencies_ms, 0.5), p99: percentile(latencies_ms, 0.99) };
  const title = `Median delay at ${radio ? "the radio" : "this node"}`;
  return tile("delay", title, ms(p50), `99% within ${ms(p99)}`, p50 > limitOf(region) ? "bad" : "");
}

/** Of all slots, and not only of those for which a report came. */
function pooled(region, isIdle) {
  const radio = fresh(region)?.on_time_fraction;
  const fraction = radio ?? (isIdle ? null : region.pooled_fraction);
  if (fraction == null) return tile("on-time", "Slots pooled", "–", "none lately");
  const note = radio == null ? "lately, as the operators told the chain" : "lately, at the radio";
  return tile("on-time", "Slots pooled", percent(fraction), note, fraction < 0.9 ? "warn" : "");
}

export function showFigures({ status, region }, chain, isIdle) {
  const up = chain.validators.filter((name) => name === status.name || status.peers[name]).length;
  const quorum = `${up} of ${chain.validators.length} up; ${chain.quorum} needed`;
  show(byId("story"), story(region, chain));
  show(
    byId("figures"),
    gain(region),
    delay(region, isIdle),
    pooled(region, isIdle),
    tile("slots", "Slots certified", count(chain.slots), `in ${plural(chain.height, "block")}`),
    tile("leader", "Leader", chain.leader ?? "none", quorum, chain.leader ? "" : "bad"),
  );
}
