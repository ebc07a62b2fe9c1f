// Steering: the emulator's map and speeds, and each pair's balance and toll from the chain.

import { draw, drawNote, label, verticalAxis } from "./chart.js";
import { colourOf } from "./colours.js";
import { byId, html, show, showTable, svg } from "./dom.js";
import { byName, change, count, figure, rate } from "./format.js";

const MAP_HEIGHT = 470;
const SPEEDS_HEIGHT = 190;
const STALE_S = 5;
const HALF_SECTOR = (50 * Math.PI) / 180;

const mbps = (value) => (value == null ? "–" : rate(1e6 * value));
const sum = (values) => values.reduce((a, b) => a + b, 0);
const named = (name) => html("span", { class: `operator ${colourOf(name)}` }, name);

/** A part of a disc around (x, y), between two angles clockwise from north. */
function wedge(x, y, radius, from, to, style) {
  const point = (angle) => `${x + radius * Math.sin(angle)} ${y - radius * Math.cos(angle)}`;
  const d = `M ${x} ${y} L ${point(from)} A ${radius} ${radius} 0 0 1 ${point(to)} Z`;
  return svg("path", { class: style, d });
}

/** Its area grows with its crowd, and is shared between the homes of the users in it. */
function sector(cell, homes, x, y, reach) {
  const [operator, id, , , azimuth_deg, crowds] = cell;
  const [crowd, middle] = [sum(crowds), (azimuth_deg * Math.PI) / 180];
  const radius = reach * Math.sqrt(Math.min(0.08 + crowd / 3, 1));
  let from = middle - HALF_SECTOR;
  const lines = [`Cell ${id} of ${operator}: ${crowd.toFixed(2)} users with data`];
  const parts = crowds.flatMap((part, place) => {
    if (!part) return [];
    lines.push(`${part.toFixed(2)} of ${homes[place]}`);
    const start = from;
    from += (2 * HALF_SECTOR * part) / crowd;
    return wedge(x, y, radius, start, from, `users ${colourOf(homes[place])}`);
  });
  const edge = wedge(x, y, radius, middle - HALF_SECTOR, middle + HALF_SECTOR, `sector ${colourOf(operator)}`);
  return svg("g", { "data-tip": lines.join("\n") }, ...parts, edge);
}

function showMap(city, ageS) {
  const canvas = byId("map");
  show(byId("map-key"), ...(city?.homes ?? []).map(named));
  if (!city) return drawNote(canvas, 60, "Only an emulator has a map: no position goes on the chain.");
  if (!city.cells.length) return drawNote(canvas, 60, "Measured drives have no map.");
  const span = (axis) => [Math.min, Math.max].map((end) => end(...city.cells.map((cell) => cell[axis])));
  const [[west, east], [south, north]] = [span(2), span(3)];
  const width = canvas.clientWidth;
  const reach = Math.min(Math.max((0.95 * Math.min(width, MAP_HEIGHT)) / Math.sqrt(city.cells.length), 7), 52);
  const scale = Math.min((width - 2 * reach) / (east - west || 1), (MAP_HEIGHT - 2 * reach) / (north - south || 1));
  const at = (cell) => [
    width / 2 + scale * (cell[2] - (west + east) / 2),
    MAP_HEIGHT / 2 - scale * (cell[3] - (south + north) / 2),
  ];
  // Operators who share a mast are drawn around it, or they would hide each other.
  const masts = Map.groupBy(city.cells, (cell) => `${cell[2]} ${cell[3]}`);
  const sectors = [...masts.values()].flatMap((cells) => {
    const tenants = [...new Set(cells.map((cell) => cell[0]))];
    const apart = tenants.length > 1 ? 0.55 * reach : 0;
    return cells.flatMap((cell) => {
      const [[x, y], turn] = [at(cell), (2 * Math.PI * tenants.indexOf(cell[0])) / tenants.length];
      const [cx, cy] = [x + apart * Math.sin(turn), y - apart * Math.cos(turn)];
      const mast = svg("circle", { class: `mast ${colourOf(cell[0])}`, cx, cy, r: Math.max(reach / 11, 1.5) });
      return [sector(cell, city.homes, cx, cy, apart ? 0.7 * reach : reach), mast];
    });
  });
  const bar_m = 10 ** Math.floor(Math.log10(150 / scale));
  const y = MAP_HEIGHT - 4;
  return draw(canvas, MAP_HEIGHT, [
    ...sectors,
    svg("line", { class: "theory", x1: 0, x2: bar_m * scale, y1: y, y2: y }),
    label(0, y - 6, `${count(bar_m)} m`),
    label(width, y, ageS > STALE_S ? `Last measured ${count(ageS)} s ago` : "", "end"),
  ]);
}

function showSpeeds(city) {
  const canvas = byId("speeds");
  const groups = city ? [["all", city.speeds], ...Object.entries(city.operator_speeds)] : [];
  const most = Math.max(0, ...groups.flatMap(([, one]) => [one.mbps ?? 0, one.isolated_mbps ?? 0]));
  if (!most) return drawNote(canvas, 60, "No emulator has measured a speed yet.");
  const area = { left: 72, right: canvas.clientWidth, top: 16, bottom: SPEEDS_HEIGHT - 22 };
  const { grid, yOf } = verticalAxis(1.1 * most, area, mbps);
  const pitch = (area.right - area.left) / groups.length;
  const width = Math.min(0.34 * pitch, 40);
  const bars = groups.map(([name, one], place) => {
    const x = area.left + (place + 0.5) * pitch;
    const bar = (style, left, value) =>
      svg("rect", { class: style, x: left, width, y: yOf(value ?? 0), height: area.bottom - yOf(value ?? 0) });
    const tip = [
      `Steered: ${mbps(one.mbps)}, and ${mbps(one.p5_mbps)} at the 5th percentile`,
      `Alone: ${mbps(one.isolated_mbps)}, and ${mbps(one.isolated_p5_mbps)}`,
    ];
    const gain = one.mbps && one.isolated_mbps ? change(one.mbps / one.isolated_mbps - 1) : "";
    return svg(
      "g",
      { "data-tip": tip.join("\n") },
      bar("isolated", x - width - 1, one.isolated_mbps),
      bar(place ? `solid ${colourOf(name)}` : "total", x + 1, one.mbps),
      label(x, yOf(Math.max(one.mbps ?? 0, one.isolated_mbps ?? 0)) - 4, gain, "middle strong"),
      label(x, SPEEDS_HEIGHT - 6, name, "middle"),
    );
  });
  return draw(canvas, SPEEDS_HEIGHT, [...grid, ...bars]);
}

function showPairs(pairs) {
  const names = [...new Set(pairs.flatMap(({ host, home }) => [host, home]))].sort(byName);
  const entry = (host, home) => {
    const pair = pairs.find((one) => one.host === host && one.home === home);
    if (!pair) return "";
    const toll = pair.is_closed ? "closed" : `toll ${pair.toll.toFixed(2)}`;
    const tone = pair.is_closed ? "bad" : pair.toll >= 0.5 ? "warn" : "muted";
    return html("span", {}, `${figure(1000 * pair.debt_s)} ms`, html("small", { class: tone }, toll));
  };
  const columns = [["Home", named], ...names.map((host) => [`owes ${host}`, (home) => entry(host, home), "number"])];
  showTable(byId("pairs"), columns, names);
}

export function showCity({ measurements, measured_s_ago, pairs }) {
  showMap(measurements?.city, measured_s_ago);
  showSpeeds(measurements?.city);
  showPairs(pairs);
}
