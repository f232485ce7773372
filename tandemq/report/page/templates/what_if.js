// The sliders of a sweep or a search. They look points up, and never work one out: every number and
// its rounding comes with the page. A point's address is its rank along each slider, as in "3,17".
{
  const section = document.getElementById("what-if");
  const { sliders, measures, slots, texts, points, skipped, start } = dataOf(section);
  const inputs = [...section.querySelectorAll("input")];
  const outputs = [...section.querySelectorAll("output")];
  const status = section.querySelector("[role=status]");
  const cards = [...document.querySelectorAll(".figures > div")];
  const diagrams = [...document.querySelectorAll(".diagram")];
  const chosen = document.getElementById("measure");
  const nearest = document.getElementById("nearest");
  const ranksOf = (address) => address.split(",").map(Number);
  const ranks = () => inputs.map((input, key) => Math.round((input.value - sliders[key].first) / sliders[key].step));
  let lastMoved = 0;

  function pointAt(address) {
    if (!points[address]) return null;
    const [tone, remark, shape, figures, values, numbers] = points[address];
    const figure = (index) => figures.slice(3 * index, 3 * index + 3).map((text) => texts[text]);
    return { tone: texts[tone], remark: texts[remark], shape, figure, values, numbers };
  }

  const whyNot = (address) => texts[skipped[address]] ?? "This point was not computed.";

  study.reading = (address, names) => {
    const point = pointAt(address);
    const settings = ranksOf(address).map((rank, key) => `${sliders[key].label || sliders[key].key}: ${sliders[key].names[rank]}`);
    if (!point) return [...settings, whyNot(address)].join("\n");
    const values = measures.flatMap(({ name }, index) => {
      const [label, value, interval] = point.figure(index);
      return names.includes(name) ? [`${label}: ${value}${interval && ` (${interval})`}`] : [];
    });
    return [...settings, ...values, ...(point.tone === "plain" ? [] : [point.remark])].join("\n");
  };

  study.go = (address) => {
    ranksOf(address).forEach((rank, key) => (inputs[key].value = sliders[key].first + rank * sliders[key].step));
    update();
  };

  function update() {
    const address = ranks().join();
    const point = pointAt(address);
    ranks().forEach((rank, key) => {
      outputs[key].textContent = sliders[key].names[rank];
      inputs[key].setAttribute("aria-valuetext", sliders[key].names[rank]);
    });
    status.textContent = point ? point.remark : whyNot(address);
    status.dataset.tone = point ? point.tone : "bad";
    nearest.hidden = Boolean(point) || !Object.keys(points).length;
    cards.forEach((card, index) => {
      const figure = point ? point.figure(index) : [measures[index].label, "–", ""];
      figure.forEach((text, line) => (card.children[line].textContent = text));
    });
    fillDiagram(point);
    fitLabels();
    slices.forEach((slice) => slice.draw());
    study.followers.forEach((follow) => follow(point && address));
  }

  function fillDiagram(point) {
    if (point) diagrams.forEach((diagram, shape) => (diagram.hidden = shape !== point.shape));
    const diagram = diagrams.find((one) => !one.hidden);
    const value = (slot) => (point && texts[point.values[slots.indexOf(slot)]]) || "";
    diagram.classList.toggle("vacant", !point);
    for (const text of diagram.querySelectorAll("[data-slot]")) text.textContent = value(text.dataset.slot);
    for (const bar of diagram.querySelectorAll("[data-gauge]")) bar.setAttribute("stroke-dasharray", value(bar.dataset.gauge) || "0 100");
  }

  // Round numbers, about `count` of them, from at or below `low` to at or above `high`.
  function ticks(low, high, count) {
    const rough = (high - low) / count;
    const power = 10 ** Math.floor(Math.log10(rough));
    const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
    const first = Math.floor(low / step + 1e-9);
    return Array.from({ length: Math.ceil(high / step - 1e-9) - first + 1 }, (_, index) => Number(((first + index) * step).toPrecision(12)));
  }

  // A tick's number, with the thousands apart and seldom an exponent.
  function inFull(value) {
    const size = Math.abs(value);
    if (size && (size < 1e-9 || size >= 1e15)) return String(Number(value.toPrecision(12)));
    return (value + 0).toLocaleString("en-US", { maximumSignificantDigits: 12 });
  }

  // The chosen measure along one slider, with the others held.
  class Slice {
    constructor(key) {
      this.key = key;
      this.slider = sliders[key];
      const holder = add(document.querySelector("#slices .charts"), "div");
      this.title = add(holder, "p", { class: "axis" });
      this.chart = add(holder, "div", { class: "chart" });
      this.svg = add(this.chart, "svg", { "aria-hidden": "true" });
      add(holder, "p", { class: "axis across" }, this.slider.axis);
      this.spots = [];
      readable(this.chart, `By ${this.slider.label || this.slider.key}`, () => this.spots);
    }

    rows() {
      const held = ranks();
      return this.slider.places.map((place, rank) => {
        held[this.key] = rank;
        const address = held.join();
        const point = pointAt(address);
        const [value, low, high] = point?.numbers[chosen.selectedIndex] ?? [];
        if (value == null) return null;
        return { place, address, value, low: low ?? value, high: high ?? value, sound: ["plain", "good"].includes(point.tone) };
      });
    }

    draw() {
      const width = this.chart.clientWidth || 400;
      const view = [width, chosen.selectedIndex, ranks().filter((_, key) => key !== this.key)].join();
      if (view === this.view) return;
      this.view = view;
      const [height, top, bottom] = [202, 16, 176];
      const { svg, slider } = this;
      const measure = measures[chosen.selectedIndex];
      const rows = this.rows();
      const known = rows.filter(Boolean);
      svg.replaceChildren();
      svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
      this.title.textContent = measure.axis;
      this.spots = [];
      if (!known.length) {
        add(svg, "text", { class: "label middle", x: width / 2, y: 100 }, "No point here has an answer.");
        return;
      }
      const low = known.reduce((least, row) => Math.min(least, row.low), Infinity);
      const high = known.reduce((most, row) => Math.max(most, row.high), -Infinity);
      const room = high - low > 1e-5 * Math.abs(high) ? 0 : Math.abs(high) / 10 || 1;
      const levels = ticks(low - room, high + room, 5);
      const names = levels.map((level) => (measure.isShare ? `${inFull(100 * level)}%` : inFull(level)));
      const labels = names.map((name) => add(svg, "text", { class: "label end" }, name));
      const left = 8 + Math.max(...labels.map((label) => widthIn(label)));
      const [first, last] = [slider.places[0], slider.places.at(-1)];
      const x = (place) => left + 14 + (width - left - 38) * (last > first ? (place - first) / (last - first) : 0.5);
      const y = (value) => bottom - ((bottom - top) * (value - levels[0])) / (levels.at(-1) - levels[0]);
      levels.forEach((level, index) => {
        add(svg, "path", { class: "rule", d: `M${left} ${y(level)}H${width}` });
        labels[index].setAttribute("x", left - 6);
        labels[index].setAttribute("y", y(level) + 4);
      });
      for (const bound of measure.bounds.filter((one) => levels[0] <= one && one <= levels.at(-1))) {
        add(svg, "path", { class: "bound", d: `M${left} ${y(bound)}H${width}` });
        add(svg, "text", { class: "label", x: left + 4, y: y(bound) - 4 }, "target");
      }
      // Of ticks that would touch, only every second or third is labelled.
      const marks = this.marks(width);
      const widest = Math.max(...marks.map(([, name]) => widthIn(labels[0], name)));
      const every = marks.length > 1 ? Math.ceil((widest + 8) / (x(marks[1][0]) - x(marks[0][0]))) : 1;
      let taken = -Infinity;
      for (const [place, name] of marks.filter((_, index) => index % every === 0)) {
        const half = widthIn(labels[0], name) / 2;
        const centre = clamp(x(place), half, width - half);
        if (centre - half < taken + 4) continue;
        add(svg, "text", { class: "label middle", x: centre, y: bottom + 18 }, name);
        taken = centre + half;
      }
      const trace = (style, some, part) => add(svg, "path", { class: style, d: some.map(part).join("") });
      const dot = (row) => `M${x(row.place)} ${y(row.value)}h0`;
      const dots = known.length > 60 ? "dots dense" : "dots";
      trace("bars", known, (row) => `M${x(row.place)} ${y(row.low)}V${y(row.high)}`);
      if (slider.numeric) trace("curve", rows, (row, rank) => (row ? `${rows[rank - 1] ? "L" : "M"}${x(row.place)} ${y(row.value)}` : ""));
      trace(dots, known.filter((row) => row.sound), dot);
      trace(`${dots} unsound`, known.filter((row) => !row.sound), dot);
      this.spots = known.map((row) => ({ x: (1000 * x(row.place)) / width, y: (1000 * y(row.value)) / height, text: measure.name, address: row.address }));
    }

    marks(width) {
      const { places, names, numeric } = this.slider;
      if (!numeric) return places.map((place, rank) => [place, this.slider.ticks[rank]]);
      if (places.length === 1) return [[places[0], names[0]]];
      const whole = places.every(Number.isInteger);
      const inside = (place) => places[0] <= place && place <= places.at(-1) && (!whole || Number.isInteger(place));
      return ticks(places[0], places.at(-1), width / 55).filter(inside).map((place) => [place, inFull(place)]);
    }
  }

  const moving = sliders.flatMap((slider, key) => (slider.names.length > 1 ? [key] : []));
  const slices = (moving.length ? moving : [0]).map((key) => new Slice(key));

  inputs.forEach((input, key) =>
    input.addEventListener("input", () => {
      lastMoved = key;
      update();
    }),
  );
  nearest.addEventListener("click", () => {
    // The slider that was just moved stays where it is, if any point allows that.
    const wanted = ranks();
    const gap = (rank, key) => (Math.abs(rank - wanted[key]) / sliders[key].names.length) * (key === lastMoved ? 1e9 : 1);
    const distance = (address) => ranksOf(address).reduce((sum, rank, key) => sum + gap(rank, key), 0);
    study.go(Object.keys(points).reduce((best, address) => (distance(address) < distance(best) ? address : best)));
    inputs[lastMoved].focus();
  });
  document.getElementById("reset").addEventListener("click", () => study.go(start));
  chosen.addEventListener("change", update);
  addEventListener("resize", update);
  study.go(start);
}
