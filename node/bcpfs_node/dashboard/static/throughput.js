// Each user's throughput: an emulator's figures with their baselines, or else the chain's own.

import { draw, drawNote, label, verticalAxis } from "./chart.js";
import { colourOf } from "./colours.js";
import { byId, show, svg } from "./dom.js";
import { byName, clipped, count, percent, plural, rate } from "./format.js";

const HEIGHT = 190;
const STALE_S = 5;

const kbps = (value) => rate(1000 * value);

function usersOf({ sample, measurements }) {
  const granted = sample.map(([, name, home, pooled, balance]) => ({ name, home, pooled, balance }));
  if (!measurements) return granted;
  const known = new Map(granted.map((user) => [user.name, user]));
  return measurements.sample.map((user) => ({
    ...(known.get(user.user) ?? { name: user.user, home: "" }),
    pooled: user.throughput_kbps,
    isolated: user.isolated_throughput_kbps,
    theory: user.theory_throughput_kbps,
  }));
}

function about(region, shown) {
  const { measurements, measured_s_ago } = region;
  const isInstant = region.mode === "instant";
  const all = measurements?.users ?? Object.values(region.users_by_home).reduce((a, b) => a + b, 0);
  const sentences = measurements
    ? [
        `The mean delivered over ${plural(measurements.slots, "slot")}, as the emulator measured it.`,
        isInstant
          ? "Pooling serves users nearer their peaks. Each operator alone also decides in every TTI."
          : "Pooling serves users nearer their peaks, unless the channel changes before the grant comes.",
      ]
    : ["The mean rate that the chain has granted to each user while it was active."];
  const missed = 1 - (measurements?.on_time_fraction ?? 1);
  const lost = isInstant ? "TTIs had no valid weights" : "grants were late";
  if (missed > 0.1) sentences.push(`But lately ${percent(missed)} of ${lost}, and gained nothing.`);
  if (measured_s_ago > STALE_S) sentences.push(`Last measured ${count(measured_s_ago)} s ago.`);
  if (shown < all) sentences.push(`An even sample: ${count(shown)} of ${count(all)} users.`);
  return sentences.join(" ");
}

function tipOf({ name, home, pooled, isolated, theory, balance }) {
  const lines = [home ? `${name} of ${home}` : name, `Pooled: ${kbps(pooled)}`];
  if (isolated != null) lines.push(`Alone: ${kbps(isolated)}`);
  if (theory != null) lines.push(`Theory: ${kbps(theory)}`);
  if (balance != null) lines.push(`Balance: ${count(balance)}`);
  return lines.join("\n");
}

function bar(user, x, pitch, yOf, area) {
  const column = (style, value, share) => {
    const width = Math.min(pitch, 48) * share;
    const y = yOf(value);
    return svg("rect", { class: style, x: x - width / 2, y, width, height: area.bottom - y });
  };
  const shapes = [column(`solid ${colourOf(user.home)}`, user.pooled, 0.76)];
  if (user.isolated != null) shapes.push(column("isolated", user.isolated, 0.38));
  if (user.theory != null) {
    const [y, half] = [yOf(user.theory), Math.min(pitch, 48) * 0.46];
    shapes.push(svg("line", { class: "theory", x1: x - half, x2: x + half, y1: y, y2: y }));
  }
  return svg("g", { "data-tip": tipOf(user) }, column("target", Infinity, 1), ...shapes);
}

export function showThroughput(region) {
  const canvas = byId("throughput");
  const users = usersOf(region).sort((a, b) => byName(a.home, b.home));
  show(byId("throughput-about"), about(region, users.length));
  byId("throughput-key").hidden = !region.measurements;
  byId("theory-key").hidden = users.every((user) => user.theory == null);
  if (!users.length) return drawNote(canvas, HEIGHT, "No user is registered.");

  const area = { left: 72, right: canvas.clientWidth, top: 10, bottom: HEIGHT - 22 };
  const most = Math.max(...users.flatMap((u) => [u.pooled, u.isolated ?? 0, u.theory ?? 0]));
  const { grid, yOf } = verticalAxis(most, area, kbps);
  const homes = [...new Set(users.map((user) => user.home))];
  const pitch = Math.max(area.right - area.left, 1) / (users.length + homes.length);
  const xOf = (index) => area.left + (index + homes.indexOf(users[index].home) + 1) * pitch;
  const captions = homes.map((home) => {
    const isOf = (user) => user.home === home;
    const [from, to] = [xOf(users.findIndex(isOf)), xOf(users.findLastIndex(isOf))];
    const [full, room] = [home && `users of ${home}`, Math.floor((to - from + 2 * pitch) / 6)];
    return label((from + to) / 2, HEIGHT - 6, full.length <= room ? full : clipped(home, room), "middle");
  });
  const bars = users.map((user, index) => bar(user, xOf(index), pitch, yOf, area));
  return draw(canvas, HEIGHT, [...grid, ...bars, ...captions]);
}
