// Building elements. Strings become text nodes and attribute values, never markup.

export const byId = (id) => document.getElementById(id);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Replace an element's children, unless they are the same: that would drop a reader's selection. */
export function show(element, ...children) {
  const draft = filled(element.cloneNode(), {}, children);
  if (!draft.isEqualNode(element)) element.replaceChildren(...draft.childNodes);
}

/** A table that is too wide wraps each row: a number cut off at the edge would read as another. */
export function fit(table) {
  const room = table.parentElement.clientWidth;
  if (table.classList.contains("wrapped") && room < table.dataset.width) return;
  table.classList.remove("wrapped");
  table.dataset.width = table.offsetWidth;
  table.classList.toggle("wrapped", table.offsetWidth > room);
}

/** `columns` are [heading, row => content, class]. */
export function showTable(table, columns, rows, attributesOf = () => ({})) {
  const cell = (tag, [heading, , style = ""], content) => html(tag, { class: style, "data-heading": heading }, content);
  const line = (row) => html("tr", attributesOf(row), ...columns.map((c) => cell("td", c, c[1](row))));
  const head = html("thead", {}, html("tr", {}, ...columns.map((c) => cell("th", c, c[0]))));
  show(table, ...(rows.length ? [head, html("tbody", {}, ...rows.map(line))] : []));
  fit(table);
}

export function setChoices(select, names) {
  const chosen = select.value;
  show(select, ...names.map((name) => html("option", { value: name }, name)));
  if (names.includes(chosen)) select.value = chosen;
}

/** Show the `data-tip` of whatever is under the pointer. Redrawing would cancel a native tooltip. */
export function followTips(tip) {
  document.addEventListener("pointermove", ({ target, clientX, clientY }) => {
    const text = target.closest?.("[data-tip]")?.dataset.tip;
    tip.hidden = !text;
    if (!text) return;
    tip.textContent = text;
    tip.style.left = `${Math.max(Math.min(clientX + 12, innerWidth - tip.offsetWidth - 20), 0)}px`;
    tip.style.top = `${clientY - tip.offsetHeight - 10}px`;
  });
}
