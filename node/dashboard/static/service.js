// Who serves whom: the latest slot as lines from operators to users, and recent slots as a tape.

import { draw, drawNote, label } from "./chart.js";
import { colourOf } from "./colours.js";
import { byId, svg } from "./dom.js";
import { byName, clipped, count, plural, rate } from "./format.js";

const HEIGHT = 150;
const OPERATOR_Y = 22;
const USER_Y = 112;
const CHARACTER_WIDTH = 7;

const grantOf = ([operator, user, id, home, rateBps]) => ({ operator, user, id, home, rateBps });

/** Blocks by slot, oldest first. A slot that only a few had reported can get a second block. */
function slotsOf(blocks) {
  const slots = new Map();
  for (const { slot, grants } of blocks) {
    if (!slots.has(slot)) slots.set(slot, new Map());
    for (const grant of grants.map(grantOf)) slots.get(slot).set(grant.operator, grant);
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

function beam(x, grant, groups, span) {
  const group = groups.get(grant?.home);
  if (!group) {
    const why = !grant ? "no report" : grant.user ? "its user has left" : "nobody to serve";
    return { lines: [], marks: [label(x, OPERATOR_Y + 28, clipped(why, span / 5), "middle")] };
  }
  const [toX, fromY] = [group.xOf(grant.id), OPERATOR_Y + 34];
  const bendY = (fromY + USER_Y) / 2;
  const path = `M${x} ${fromY}C${x} ${bendY} ${toX} ${bendY} ${toX} ${USER_Y}`;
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

function cell(slot, operator, grant, box) {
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
  const columns = Math.max(Math.min(Math.floor((right - left) / 12), 48), 1);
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
  const slots = slotsOf(region.recent_slots);
  if (!slots.length || !region.offers.length) {
    drawNote(byId("service"), HEIGHT, "No slot has been scheduled lately. Is a radio reporting?");
    draw(byId("tape"), 0, []);
    return;
  }
  drawLatest(byId("service"), region, slots.at(-1)[1]);
  drawTape(byId("tape"), region, slots);
}
