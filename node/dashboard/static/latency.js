// The delay of this node's latest grants, against the length of a slot.

import { draw, drawNote, label, verticalAxis } from "./chart.js";
import { byId, svg } from "./dom.js";
import { count, ms, percentile } from "./format.js";

const HEIGHT = 232;
const BAR_PITCH = 4;

export function showLatency({ latencies_ms, slot_ms }) {
  const canvas = byId("latency");
  if (!latencies_ms.length) return drawNote(canvas, HEIGHT, "No report has come to this node yet.");
  const area = { left: 56, right: canvas.clientWidth, top: 8, bottom: HEIGHT - 22 };
  const shown = latencies_ms.slice(-Math.max(Math.floor((area.right - area.left) / BAR_PITCH), 1));
  // One stall must not flatten the rest: its bar stops at the top.
  const most = Math.max(1.1 * slot_ms, percentile(shown, 0.95));
  const { grid, yOf } = verticalAxis(most, area, ms);
  const bars = shown.map((latency, index) =>
    svg("rect", {
      class: latency > slot_ms ? "late" : "on-time",
      x: area.right - (shown.length - index) * BAR_PITCH,
      y: yOf(latency),
      width: BAR_PITCH - 1,
      height: area.bottom - yOf(latency),
      "data-tip": ms(latency),
    }),
  );
  const y = yOf(slot_ms);
  return draw(canvas, HEIGHT, [
    ...grid,
    ...bars,
    svg("line", { class: "limit", x1: area.left, x2: area.right, y1: y, y2: y }),
    label(area.left + 4, y - 6, `the slot ends: ${ms(slot_ms)}`, "strong halo"),
    label(area.right, HEIGHT - 6, `the last ${count(shown.length)}, newest at the right`, "end"),
  ]);
}
