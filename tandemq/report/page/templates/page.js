"use strict";
// What every report does: charts that can be read by pointer, touch and keyboard, and printing.
// All text goes in through textContent, so nothing that a user wrote is ever taken for markup.

document.documentElement.classList.add("live");
const phone = matchMedia("screen and (max-width: 600px)");
const dataOf = (holder) => JSON.parse(holder.querySelector(":scope > script").textContent);
const clamp = (value, low, high) => Math.max(low, Math.min(value, high));

function add(parent, tag, attributes = {}, text = "") {
  const isSvg = tag === "svg" || parent instanceof SVGElement;
  const child = isSvg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  child.textContent = text;
  return parent.appendChild(child);
}

// The width of `words` in the font of `element`, which need not be on view.
const ruler = document.createElement("canvas").getContext("2d");
function widthIn(element, words = element.textContent) {
  const { fontWeight, fontSize, fontFamily } = getComputedStyle(element);
  ruler.font = `${fontWeight} ${fontSize} ${fontFamily}`;
  return ruler.measureText(words).width;
}

// Makes the font of an element smaller, if `words` would be wider than `room`.
function shrink(element, room, words = element.textContent) {
  element.style.fontSize = "";
  const width = widthIn(element, words);
  if (width > room) element.style.fontSize = `${Math.floor((parseFloat(getComputedStyle(element).fontSize) * room) / width)}px`;
}

// Sets the text of an element, less as much of its end as would be wider than `room`.
function shorten(element, room, words) {
  const letters = [...words];
  element.textContent = words;
  while (letters.length > 1 && widthIn(element) > room) {
    letters.pop();
    element.textContent = `${letters.join("")}\u2069…`; // the cut may fall within an isolated phrase
  }
}

// Only the browser knows its fonts. A label stays in its box, and a number on one line.
function fitLabels() {
  for (const text of document.querySelectorAll("[data-room]")) shrink(text, Number(text.dataset.room));
  for (const value of document.querySelectorAll(".figures .value")) shrink(value, value.clientWidth, value.textContent.split(" ")[0]);
}
fitLabels();
addEventListener("resize", fitLabels);

function put(marker, spot) {
  marker.hidden = !spot;
  if (spot) Object.assign(marker.style, { left: `${spot.x / 10}%`, top: `${spot.y / 10}%` });
}

// The sliders' script fills these in. A spot with an address is a point of their study.
const study = { reading: null, go: null, followers: [] };

// `spots()` gives {x, y, text, address} for each value, with x and y in thousandths of the chart.
// A bar, a row or a cell also has the `box` in which it answers: left, top, right and bottom.
function readable(chart, name, spots) {
  chart.tabIndex = 0;
  chart.setAttribute("role", "application");
  chart.setAttribute("aria-label", `${name}. The arrow keys read its values.`);
  const here = add(chart, "div", { class: "here", hidden: "" });
  const ring = add(chart, "div", { class: "spot", hidden: "" });
  const tip = add(chart, "div", { class: "tip", role: "tooltip", "aria-live": "polite", hidden: "" });
  let at = -1;
  let present = null;

  function show(index) {
    const spot = spots()[index];
    at = spot ? index : -1;
    put(ring, spot);
    tip.hidden = !spot;
    if (!spot) return;
    tip.textContent = spot.address ? study.reading(spot.address, spot.text.split("\n")) : spot.text;
    const x = (spot.x * chart.clientWidth) / 1000;
    const y = (spot.y * chart.clientHeight) / 1000;
    tip.style.left = "0";
    tip.style.left = `${clamp(x - tip.offsetWidth / 2, 0, chart.clientWidth - tip.offsetWidth)}px`;
    tip.style.top = `${y > tip.offsetHeight + 14 ? y - tip.offsetHeight - 14 : y + 14}px`;
  }

  // The nearest spot answers. One with a box is as near as its box, and a dot has a few pixels of its own.
  function point(event) {
    const frame = chart.getBoundingClientRect();
    const [x, y] = [(1000 * (event.clientX - frame.left)) / frame.width, (1000 * (event.clientY - frame.top)) / frame.height];
    const pixelsTo = (toX, toY) => Math.hypot((toX - x) * frame.width, (toY - y) * frame.height) / 1000;
    let nearest = -1;
    let least = Infinity;
    spots().forEach((spot, index) => {
      const toCentre = pixelsTo(spot.x, spot.y);
      const [left, top, right, bottom] = spot.box ?? [];
      const toEdge = spot.box?.length ? pixelsTo(clamp(x, left, right), clamp(y, top, bottom)) : toCentre - 5;
      const distance = toEdge + 1e-6 * toCentre; // the centre decides a tie
      if (distance < least) [nearest, least] = [index, distance];
    });
    show(nearest);
  }

  function visit(index) {
    show(index);
    tip.scrollIntoView({ block: "nearest" });
  }

  function choose() {
    const address = spots()[at]?.address;
    if (address) study.go(address);
  }

  chart.addEventListener("pointermove", point);
  chart.addEventListener("pointerdown", point);
  chart.addEventListener("click", choose);
  chart.addEventListener("pointerleave", (event) => event.pointerType === "touch" || show(-1));
  chart.addEventListener("focus", () => at < 0 && visit(Math.max(0, spots().findIndex((spot) => spot.address === present))));
  chart.addEventListener("blur", () => show(-1));
  chart.addEventListener("keydown", (event) => {
    const count = spots().length;
    const leap = Math.ceil(count / 10);
    const steps = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1, PageDown: leap, PageUp: -leap, End: count, Home: -count };
    if (event.key in steps) visit(clamp(at + steps[event.key], 0, count - 1));
    else if (event.key === "Enter") choose();
    else if (event.key === "Escape") show(-1);
    else return;
    event.preventDefault();
  });
  addEventListener("resize", () => show(-1));
  study.followers.push((address) => {
    present = address;
    show(spots()[at]?.address === address ? at : -1); // any other reading may be out of date
    put(here, spots().find((spot) => spot.address === address));
  });
}

for (const chart of document.querySelectorAll(".chart.drawn")) {
  const { spots, texts } = dataOf(chart);
  const widths = spots.map((own) => own.map(([x, y, text, address, ...box]) => ({ x, y, text: texts[text], address, box })));
  if (texts.length) readable(chart, chart.querySelector("img").alt, () => widths[Number(phone.matches)]);
}

let openedToPrint = [];
addEventListener("beforeprint", () => {
  openedToPrint.push(...document.querySelectorAll("details:not([open])"));
  for (const part of openedToPrint) part.open = true;
});
addEventListener("afterprint", () => {
  for (const part of openedToPrint) part.open = false;
  openedToPrint = [];
});
