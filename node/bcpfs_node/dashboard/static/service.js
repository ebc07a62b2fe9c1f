// Who serves whom: the latest slot as lines from operators to users, and recent slots as a tape.

import { draw, drawNote, label } from "./chart.js";
import { colourOf } from "./colours.js";
import { byId, svg } from "./dom.js";
import { byName, clipped, count, plural, rate } from "./format.js";

const HEIGHT = 150;
const OPERATOR_Y = 22;
const USER_Y = 112;
const CHARACTER_WIDTH = 7;
const FILLING_SLOTS = 8;
const MOST_LAYERS = 3000;

const grantOf = ([operator, user, id, home, rateBps]) => ({ operator, user, id, home, rateBps });
const airtimeOf = ([operator, users, percents, rateBps]) => ({ operator, users, percents, rateBps });
const partsOf = ({ percents }) => Object.entries(percents).sort(([a], [b]) => byName(a, b));

/** Blocks by slot, oldest first. A slot that only a few had reported can get a second block. */
function slotsOf(blocks) {
  const slots = new Map();
  for (const { slot, grants, airtime } of blocks) {
    if (!slots.has(slot)) slots.set(slot, new Map());
    for (const use of [...grants.map(grantOf), ...airtime.map(airtimeOf)]) {
      slots.get(slot).set(use.operator, use);
    }
  }
  return [...slots];
}

/** Each home operator's stretch of the bottom row, with a dot for each of its sampled users. */
function groupsOf(region, width) {
  const homes = Object.keys(region.users_by_home).sort(byName);
  const span = width / homes.length;
  return new Map(
    homes.map((home, place) => {
      const ids = region.sample.filter((user) => user[2] === home).map((user) => user[0]);
      const pitch = Math.min((0.86 * span) / Math.max(ids.length, 1), 16);
      const centre = (place + 0.5) * span;
      const xAt = (rank) => centre + (rank - (ids.length - 1) / 2) * pitch;
      // A user outside the sample stands on the dot of the one before it.
      const xOf = (id) => xAt(Math.max(ids.findLastIndex((other) => other <= id), 0));
      return [home, { ids, pitch, centre, span, xOf }];
    }),
  );
}

function userRow(region, groups) {
  return [...groups].flatMap(([home, { ids, pitch, centre, span, xOf }]) => {
    const users = region.users_by_home[home];
    const full = `${plural(users, "user")} of ${home}`;
    const room = Math.floor(span / 6);
    const r = Math.min(Math.max(pitch * 0.36, 1), 4.5);
    return [
      ...ids.map((id) => svg("circle", { class: `faint ${colourOf(home)}`, cx: xOf(id), cy: USER_Y, r })),
      label(centre, USER_Y + 21, full.length <= room ? full : clipped(home, room), "middle"),
    ];
  });
}

function curve(x, toX, toY) {
  const fromY = OPERATOR_Y + 34;
  const bendY = (fromY + toY) / 2;
  return `M${x} ${fromY}C${x} ${bendY} ${toX} ${bendY} ${toX} ${toY}`;
}

/** In instant mode an operator serves many in a slot: a line to each home, as wide as its part. */
function beams(x, use, groups, span) {
  const lines = partsOf(use)
    .filter(([home]) => groups.has(home))
    .map(([home, part]) => {
      const { centre, span: width } = groups.get(home);
      const d = curve(x, centre + (0.3 * width * (x - centre)) / (span * groups.size), USER_Y - 9);
      const tip = `${use.operator} gave ${part}% of its slot to users of ${home}`;
      const style = `beams ${colourOf(use.operator)}`;
      return svg("path", { class: style, d, "stroke-width": 0.5 + part / 7, "data-tip": tip });
    });
  const text = use.users ? `${plural(use.users, "user")}, ${rate(use.rateBps)}` : "no pooled service";
  return { lines, marks: [label(x, OPERATOR_Y + 27, clipped(text, Math.floor(span / 6)), "middle")] };
}

function beam(x, grant, groups, span) {
  if (grant?.percents) return beams(x, grant, groups, span);
  const group = groups.get(grant?.home);
  if (!group) {
    const why = !grant ? "no report" : grant.user ? "its user has left" : "nobody to serve";
    return { lines: [], marks: [label(x, OPERATOR_Y + 28, clipped(why, span / 5), "middle")] };
  }
  const toX = group.xOf(grant.id);
  const path = curve(x, toX, USER_Y);
  const full = `${grant.user} at ${rate(grant.rateBps)}`;
  const room = Math.floor(span / 6);
  return {
    lines: [svg("path", { class: `beam ${colourOf(grant.operator)}`, d: path })],
    marks: [
      svg("circle", { class: `solid ${colourOf(grant.home)}`, cx: toX, cy: USER_Y, r: 6.5 }),
      label(x, OPERATOR_Y + 27, full.length <= room ? full : clipped(grant.user, room), "middle"),
    ],
  };
}

function drawLatest(canvas, region, grants) {
  const width = canvas.clientWidth;
  const groups = groupsOf(region, width);
  const span = width / region.offers.length;
  const boxWidth = Math.min(0.86 * span, 84);
  const [below, above] = [userRow(region, groups), []];
  region.offers.forEach(({ operator }, place) => {
    const x = (place + 0.5) * span;
    const { lines, marks } = beam(x, grants.get(operator), groups, span);
    const style = `${grants.has(operator) ? "solid" : "faint"} ${colourOf(operator)}`;
    const box = { x: x - boxWidth / 2, y: OPERATOR_Y - 12, width: boxWidth, height: 24, rx: 6 };
    const name = clipped(operator, Math.max(Math.floor(boxWidth / CHARACTER_WIDTH), 4));
    below.push(...lines);
    above.push(svg("rect", { class: style, ...box }), ...marks);
    above.push(label(x, OPERATOR_Y + 4, name, "inverse middle"));
  });
  draw(canvas, HEIGHT, [...below, ...above]);
}

function stackedCell(slot, use, box) {
  const parts = partsOf(use);
  const said = parts.map(([home, part]) => `${part}% to ${home}`).join(", ") || "no pooled service";
  let { y } = box;
  const layers = parts.map(([home, part]) => {
    const height = (box.height * part) / 100;
    y += height;
    return svg("rect", { class: `solid ${colourOf(home)}`, ...box, y: y - height, height });
  });
  const tip = `Slot ${count(slot)}, ${use.operator}: ${said}`;
  return svg("g", { "data-tip": tip }, svg("rect", { class: "faint", ...box }), ...layers);
}

function cell(slot, operator, grant, box) {
  if (grant?.percents) return stackedCell(slot, grant, box);
  const what = !grant
    ? "sent no report in time"
    : grant.user
      ? `serves ${grant.user}${grant.home ? ` of ${grant.home}` : ""} at ${rate(grant.rateBps)}`
      : "has nobody to serve";
  const style = !grant ? "empty" : grant.user ? `solid ${colourOf(grant.home)}` : "faint";
  const tip = `Slot ${count(slot)}: ${operator} ${what}`;
  return svg("rect", { class: style, rx: 2, "pointer-events": "all", "data-tip": tip, ...box });
}

function drawTape(canvas, region, slots) {
  const names = region.offers.map((offer) => offer.operator);
  const longest = Math.min(Math.max(...names.map((name) => name.length)), 14);
  const [left, right] = [longest * CHARACTER_WIDTH + 46, canvas.clientWidth];
  const most = region.mode === "instant" ? Math.min(Math.floor(MOST_LAYERS / names.length ** 2), 48) : 48;
  const columns = Math.max(Math.min(Math.floor((right - left) / 12), most), 1);
  const [pitch, rowHeight] = [(right - left) / columns, names.length > 6 ? 13 : 16];
  const shown = slots.slice(-columns);
  const shapes = names.flatMap((operator, row) => [
    label(left - 6, row * rowHeight + rowHeight - 4, `${clipped(operator, 14)} serves`, "end"),
    ...shown.map(([slot, grants], column) => {
      const x = right - (shown.length - column) * pitch + 1;
      const box = { x, y: row * rowHeight + 1, width: pitch - 2, height: rowHeight - 2 };
      return cell(slot, operator, grants.get(operator), box);
    }),
  ]);
  const y = names.length * rowHeight + 14;
  shapes.push(label(left, y, "← earlier slots"));
  shapes.push(label(right, y, `slot ${count(shown.at(-1)[0])}, drawn above`, "end"));
  draw(canvas, y + 4, shapes);
}

export function showService(region) {
  let slots = slotsOf(region.recent_slots);
  if (region.mode === "instant") {
    // Reports come as they can, so the newest slots are still filling.
    slots.sort(([a], [b]) => a - b);
    const fullest = Math.max(...slots.slice(-FILLING_SLOTS).map(([, uses]) => uses.size));
    slots = slots.slice(0, slots.findLastIndex(([, uses]) => uses.size >= fullest) + 1);
  }
  if (!slots.length || !region.offers.length) {
    drawNote(byId("service"), HEIGHT, "No slot has been scheduled lately. Is a radio reporting?");
    draw(byId("tape"), 0, []);
    return;
  }
  drawLatest(byId("service"), region, slots.at(-1)[1]);
  drawTape(byId("tape"), region, slots);
}
