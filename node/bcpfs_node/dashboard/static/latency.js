// The delay of this node's latest reports, against the time that the radio can spare.

import { draw, drawNote, label, verticalAxis } from "./chart.js";
import { byId, svg } from "./dom.js";
import { count, ms, percentile } from "./format.js";

const HEIGHT = 232;
const BAR_PITCH = 4;

export const limitOf = ({ mode, slot_ms, max_age_ms }) => (mode === "paper" ? slot_ms : max_age_ms);

export function showLatency(region) {
  const [{ latencies_ms, slot_ms }, limitMs] = [region, limitOf(region)];
  const canvas = byId("latency");
  if (!latencies_ms.length) return drawNote(canvas, HEIGHT, "No report has come to this node yet.");
  const area = { left: 56, right: canvas.clientWidth, top: 8, bottom: HEIGHT - 22 };
  const shown = latencies_ms.slice(-Math.max(Math.floor((area.right - area.left) / BAR_PITCH), 1));
  // One stall must not flatten the rest: its bar stops at the top.
  const most = Math.max(1.1 * slot_ms, percentile(shown, 0.95));
  const { grid, yOf } = verticalAxis(most, area, ms);
  const bars = shown.map((latency, index) =>
    svg("rect", {
      class: latency > limitMs ? "late" : "on-time",
      x: area.right - (shown.length - index) * BAR_PITCH,
      y: yOf(latency),
      width: BAR_PITCH - 1,
      height: area.bottom - yOf(latency),
      "data-tip": ms(latency),
    }),
  );
  const y = yOf(slot_ms);
  const [style, text] =
    limitMs > slot_ms
      ? ["grid", `one slot: ${ms(slot_ms)}. Weights last ${ms(limitMs)}`]
      : ["limit", `the slot ends: ${ms(slot_ms)}`];
  return draw(canvas, HEIGHT, [
    ...grid,
    ...bars,
    svg("line", { class: style, x1: area.left, x2: area.right, y1: y, y2: y }),
    label(area.left + 4, y - 6, text, "strong halo"),
    label(area.right, HEIGHT - 6, `the last ${count(shown.length)}, newest at the right`, "end"),
  ]);
}
