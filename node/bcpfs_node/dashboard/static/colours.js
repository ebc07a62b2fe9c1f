// An operator keeps its colour in every panel, and for as long as the page is open.

import { byName } from "./format.js";

const COLOURS = 10;
const classes = new Map();

export function assignColours(operators) {
  for (const name of [...operators].sort(byName)) {
    if (!classes.has(name)) classes.set(name, `c${classes.size % COLOURS}`);
  }
}

export const colourOf = (operator) => classes.get(operator) ?? "";
