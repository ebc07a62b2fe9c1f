// What the drawings share. They are made in pixels, at the width that the page gives them.

import { svg } from "./dom.js";

export function draw(canvas, height, shapes) {
  canvas.setAttribute("height", height);
  canvas.replaceChildren(...shapes);
}

export const label = (x, y, text, style = "") => svg("text", { x, y, class: style }, text);

export function drawNote(canvas, height, text) {
  draw(canvas, height, [label(canvas.clientWidth / 2, height / 2, text, "middle")]);
}

/** An axis from zero to a round number that is at least `most`: its grid, and value => y. */
export function verticalAxis(most, { left, right, top, bottom }, format) {
  const rough = (most || 1) / 5;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const steps = Math.ceil((most || 1) / step);
  const yOf = (value) => bottom - (bottom - top) * Math.min(value / (steps * step), 1);
  const grid = Array.from({ length: steps + 1 }, (_, index) => index * step).flatMap((value) => [
    svg("line", { class: "grid", x1: left, x2: right, y1: yOf(value), y2: yOf(value) }),
    label(left - 6, yOf(value) + 4, value ? format(value) : "0", "end"),
  ]);
  return { grid, yOf };
}
