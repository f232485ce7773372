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

function put(marker, spot) {
  marker.hidden = !spot;
  if (spot) Object.assign(marker.style, { left: `${spot.x / 10}%`, top: `${spot.y / 10}%` });
}

// The sliders' script fills these in. A spot with an address is a point of their study.
const study = { reading: null, go: null, followers: [] };

// `spots()` gives {x, y, text, address} for each value, with x and y in thousandths of the chart.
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

  function point(event) {
    const box = chart.getBoundingClientRect();
    let nearest = -1;
    let least = Infinity;
    spots().forEach((spot, index) => {
      const dx = box.left + (spot.x * box.width) / 1000 - event.clientX;
      const dy = box.top + (spot.y * box.height) / 1000 - event.clientY;
      if (dx * dx + dy * dy < least) [nearest, least] = [index, dx * dx + dy * dy];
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
  study.followers.push((address) => {
    present = address;
    put(here, spots().find((spot) => spot.address === address));
  });
}

for (const chart of document.querySelectorAll(".chart.drawn")) {
  const { spots, texts } = dataOf(chart);
  const widths = spots.map((own) => own.map(([x, y, text, address]) => ({ x, y, text: texts[text], address })));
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
