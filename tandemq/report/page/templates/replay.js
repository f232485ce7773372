// Plays a stretch of one replication. It knows no rule of the model: it only applies the moves
// that the engine made, and draws where everyone then is.
{
  const section = document.getElementById("replay");
  const data = dataOf(section);
  const [button, bar, clock, speed, svg] = ["button", "input", "output", "select", "svg"].map((tag) => section.querySelector(tag));
  const SECONDS = 60; // that the whole stretch takes to play
  const STEP = 12; // from one dot to the next
  const LINE = 18; // from one line of text to the next
  const MOST_SERVERS = 48;
  const COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#222222"];
  const whole = new Intl.NumberFormat("en-US").format;
  const dots = new Map();
  let state, zones, layer, modeLabel;
  let share = 0;
  let frame = null;

  function restart() {
    const stages = {};
    for (const { number, pools } of data.stages) stages[number] = { pools: structuredClone(pools), down: new Set(), held: new Set() };
    state = { next: 0, time: 0, inside: new Map(), left: new Map(), exits: {}, stages, mode: 0, departed: 0, queues: new Map() };
    data.before.forEach(apply);
  }

  function apply([, effect, customer, kind, number]) {
    const stage = state.stages[effect.at(-1)];
    if (effect === "group") state.stages[2].held.add(number);
    if (effect === "mode") state.mode = number;
    else if (effect === "free") state.stages[2].held.delete(number);
    else if (effect === "departure") state.departed++;
    else if (effect === "route") state.queues.set(customer, number);
    else if (effect === "pool") staff(Object.values(state.stages), kind, number);
    else if (effect.startsWith("staff")) staff(stage ? [stage] : [], null, number);
    else if (effect.startsWith("fail")) stage.down.add(number);
    else if (effect.startsWith("repair")) stage.down.delete(number);
    else if (customer >= 0) {
      state.inside.delete(customer); // so that the map's order is that of joining
      if (/^(lost|served)/.test(effect)) {
        state.exits[effect] = (state.exits[effect] ?? 0) + 1;
        state.left.set(customer, { place: effect, kind });
      } else state.inside.set(customer, { place: effect, kind, number });
    }
  }

  function staff(stages, entry, count) {
    for (const pool of stages.flatMap(({ pools }) => pools)) if (pool.entry === entry) pool.onShift = count;
  }

  // Each stage is a queue beside its servers; on a phone, above them.
  function layOut() {
    const width = Math.max(section.clientWidth, 280);
    const stacked = width < 680;
    const columns = stacked ? 1 : data.stages.length;
    const panel = (width - 16 * (columns - 1)) / columns;
    svg.replaceChildren();
    dots.clear();
    zones = {};
    const roof = data.modes.length || data.departures ? 28 : 0;
    modeLabel = roof && add(svg, "text", { class: "name", x: 2, y: 18, "data-zone": "mode" });
    let bottom = roof;
    data.stages.forEach((stage, place) => {
      const { number } = stage;
      const x = stacked ? 0 : place * (panel + 16);
      const top = stacked ? bottom + 10 * place : roof;
      const back = add(svg, "rect", { class: "panel", rx: 8, x, y: top, width: panel });
      shorten(add(svg, "text", { class: "name", x: x + 12, y: top + 22 }), panel - 24, stage.name);
      const zone = (name, left, y, wide, high) => {
        const caption = add(svg, "text", { x: left, y, "data-zone": name });
        zones[name] = { x: left, y: y + 8, width: wide, height: high, caption, counts: add(caption, "tspan") };
        return y + 8 + high + 20;
      };
      const queueWidth = stacked ? panel - 24 : 0.36 * panel;
      const line = (name, y, height) => {
        add(svg, "rect", { class: "line", rx: 5, x: x + 12, y: y + 8, width: queueWidth, height: height + 10 });
        const next = zone(name, x + 12, y, queueWidth - 10, height) + 10;
        Object.assign(zones[name], { x: x + 17 + ((queueWidth - 10) % STEP), y: y + 13 });
        return next;
      };
      let y = line(`queue${number}`, top + 46, stacked ? 36 : 72);
      if (stage.orbit) y = line("orbit", y, 24);
      const left = stacked ? x + 12 : x + queueWidth + 28;
      const room = x + panel - 12 - left;
      const most = Math.ceil(MOST_SERVERS / stage.pools.length);
      const across = Math.min(stage.seats, Math.floor((room - 12) / STEP), stage.seats > 20 ? 20 : 10);
      const cell = { width: across * STEP + 10, height: Math.min(Math.ceil(stage.seats / across), 4) * STEP + 10 };
      // Under routing, a server's queue lies below it, and may be wider.
      const own = stage.routed ? { width: Math.max(cell.width, 6 * STEP + 10), height: STEP + 8 } : { width: cell.width, height: 0 };
      const perRow = Math.max(1, Math.floor((room + 5) / (own.width + 5)));
      const heightOf = (pool) => (pool.name ? LINE : 0) + Math.ceil(Math.min(pool.servers, most) / perRow) * (cell.height + own.height + 5);
      const high = stage.pools.reduce((sum, pool) => sum + heightOf(pool), 0);
      y = Math.max(y, zone(`servers${number}`, left, (stacked ? y : top + 46) + LINE, room, high));
      const home = zones[`servers${number}`];
      // The user's name for the servers has a line of its own, above their counts.
      const crew = add(home.caption, "tspan", { dy: -LINE });
      home.caption.prepend(crew);
      shorten(crew, room - 10, stage.crew);
      crew.append(": ");
      home.counts.setAttribute("x", left);
      home.counts.setAttribute("dy", LINE);
      home.cells = [];
      let [first, below] = [0, home.y];
      for (const pool of stage.pools) {
        if (pool.name) shorten(add(svg, "text", { x: left, y: below + 12 }), room, pool.name);
        for (let place = 0; place < Math.min(pool.servers, most); place++) {
          const row = Math.floor(place / perRow) * (cell.height + own.height + 5);
          const corner = { x: left + (place % perRow) * (own.width + 5), y: below + (pool.name ? LINE : 0) + row };
          const outline = add(svg, "rect", { rx: 5, ...corner, ...cell });
          const queue = { x: corner.x + 5, y: corner.y + cell.height + 3, width: own.width - 10, height: STEP };
          if (stage.routed) add(svg, "rect", { class: "line", rx: 5, x: corner.x, y: queue.y - 1, width: own.width, height: STEP + 2 });
          home.cells[first + place] = { x: corner.x + 5, y: corner.y + 5, width: cell.width - 10, height: cell.height - 10, outline, queue };
        }
        first += pool.servers;
        below += heightOf(pool);
      }
      zone(`lost${number}`, x + 12, y, 0.3 * panel, 0);
      const exit = stacked ? x + 0.38 * panel : left;
      zone(`served${number}`, exit, y, x + panel - 12 - exit, 0);
      back.setAttribute("height", y + 22 - top);
      bottom = Math.max(bottom, y + 22);
    });
    if (!stacked) for (const back of svg.querySelectorAll(".panel")) back.setAttribute("height", bottom - roof);
    svg.setAttribute("viewBox", `0 0 ${width} ${bottom}`);
    layer = add(svg, "g");
  }

  // The centre of a zone's nth dot, if it has room for that many. A queue's head is at the right.
  function seat(zone, index, isQueue) {
    const across = Math.floor(zone.width / STEP);
    const down = Math.floor(zone.height / STEP);
    if (index >= across * down) return null;
    const [column, row] = isQueue ? [across - 1 - Math.floor(index / down), index % down] : [index % across, Math.floor(index / across)];
    return [zone.x + STEP * (column + 0.5), zone.y + STEP * (row + 0.5)];
  }

  function place(customer, kind, [x, y]) {
    if (!dots.has(customer)) dots.set(customer, add(layer, "circle", { r: 4.5, fill: COLOURS[kind % COLOURS.length] }));
    dots.get(customer).style.transform = `translate(${x}px, ${y}px)`;
  }

  function heading() {
    const parts = data.modes.length ? [`Mode: ${data.modes[state.mode]}`] : [];
    if (data.departures) {
      parts.push(`Next departure: ${data.departures[state.departed] ?? "after this stretch"}`);
    }
    return parts.join(". ");
  }

  function draw() {
    const by = { queue1: [], queue2: [], orbit: [], service: [], blocked: [], group: [] };
    for (const [customer, one] of state.inside) by[one.place].push({ customer, ...one });
    const count = (name) => whole(by[name].length + (data.unseen[name] ?? 0));
    const seen = new Set();
    const sit = (one, at) => at && seen.add(one.customer) && place(one.customer, one.kind, at);
    const say = (name, text) => {
      const zone = zones[name];
      if (!zone || zone.counts.textContent === text) return;
      zone.counts.textContent = text;
      shrink(zone.counts, zone.width);
    };
    for (const stage of data.stages) {
      const { number } = stage;
      const { pools, down, held } = state.stages[number];
      const onShift = pools.reduce((sum, pool) => sum + pool.onShift, 0);
      const isOnShift = (server) => {
        for (const pool of pools) {
          if (server < pool.servers) return server < pool.onShift;
          server -= pool.servers;
        }
      };
      const { cells } = zones[`servers${number}`];
      const queue = by[`queue${number}`].sort((one, other) => stage.ranks[one.kind] - stage.ranks[other.kind]);
      const lengths = new Map();
      for (const one of queue) {
        const server = stage.routed ? state.queues.get(one.customer) : -1;
        const index = lengths.get(server) ?? 0;
        lengths.set(server, index + 1);
        const line = server < 0 ? zones[`queue${number}`] : cells[server]?.queue;
        if (line) sit(one, seat(line, index, server < 0));
      }
      const seated = new Map();
      for (const one of number === 1 ? [...by.service, ...by.blocked] : by.group) {
        const index = seated.get(one.number) ?? 0;
        seated.set(one.number, index + 1);
        if (cells[one.number]) sit(one, seat(cells[one.number], index));
      }
      const blocked = new Set(number === 1 ? by.blocked.map((one) => one.number) : []);
      const working = new Set(number === 1 ? by.service.map((one) => one.number) : held);
      const lookOf = (server) => {
        if (down.has(server)) return "down";
        if (blocked.has(server)) return "blocked";
        if (working.has(server)) return isOnShift(server) ? "busy" : "overtime";
        return isOnShift(server) ? "idle" : "off";
      };
      cells.forEach(({ outline }, server) => outline.setAttribute("class", `server ${lookOf(server)}`));
      const overtime = [...working].filter((server) => !isOnShift(server)).length;
      const counts = [`${whole(working.size - overtime)} of ${whole(onShift)} busy`];
      if (overtime) counts.push(`${whole(overtime)} in overtime`);
      if (blocked.size) counts.push(`${whole(blocked.size)} blocked`);
      if (number === 2) counts.push(`serving ${count("group")}`);
      say(`queue${number}`, `${count(`queue${number}`)} waiting`);
      say(`servers${number}`, counts.join(", "));
      if (stage.loses) say(`lost${number}`, `${whole(state.exits[`lost${number}`] ?? 0)} lost`);
      if (stage.serves) say(`served${number}`, `${whole(state.exits[`served${number}`] ?? 0)} ${stage.exit}`);
    }
    if (modeLabel) shorten(modeLabel, svg.viewBox.baseVal.width - 4, heading());
    say("orbit", `${count("orbit")} waiting to retry`);
    by.orbit.forEach((one, index) => sit(one, seat(zones.orbit, index)));
    for (const [customer, dot] of dots) {
      if (seen.has(customer)) continue;
      const exit = frame && zones[state.left.get(customer)?.place];
      dots.delete(customer);
      if (exit) {
        Object.assign(dot.style, { transform: `translate(${exit.x + 6}px, ${exit.y + 4}px)`, opacity: 0 });
        setTimeout(() => dot.remove(), 650);
      } else dot.remove();
    }
    state.left.clear();
  }

  function seek(to, force) {
    share = clamp(to, 0, 1);
    const time = share * data.length;
    const isBack = time < state.time;
    if (isBack) restart();
    const from = state.next;
    while (state.next < data.moves.length && data.moves[state.next][0] <= time) apply(data.moves[state.next++]);
    state.time = time;
    if (force || isBack || state.next > from) draw();
    bar.value = Math.round(1000 * share);
    clock.textContent = data.times[bar.value];
    bar.setAttribute("aria-valuetext", clock.textContent);
  }

  function pause() {
    cancelAnimationFrame(frame);
    frame = null;
    button.textContent = "Play";
    layer.classList.remove("moving");
  }

  function play() {
    if (share === 1) seek(0);
    let last = null;
    const tick = (now) => {
      seek(share + (speed.value * Math.min(now - (last ?? now), 250)) / (1000 * SECONDS));
      last = now;
      if (share < 1) frame = requestAnimationFrame(tick);
      else pause();
    };
    frame = requestAnimationFrame(tick);
    button.textContent = "Pause";
    layer.classList.add("moving");
  }

  const legend = section.querySelector(".legend");
  function explain(name, shape, attributes) {
    const entry = add(legend, "span");
    add(add(entry, "svg", { viewBox: "0 0 14 14", "aria-hidden": "true" }), shape, attributes);
    entry.append(name);
  }
  data.classes.forEach((name, kind) => explain(name, "circle", { cx: 7, cy: 7, r: 5, fill: COLOURS[kind % COLOURS.length] }));
  for (const [look, name] of Object.entries(data.looks)) explain(name, "rect", { class: `key as-${look}`, x: 1, y: 1, width: 12, height: 12, rx: 3 });

  button.addEventListener("click", () => (frame ? pause() : play()));
  bar.addEventListener("input", () => seek(bar.value / 1000));
  addEventListener("resize", () => {
    layOut();
    layer.classList.toggle("moving", Boolean(frame));
    draw();
  });
  restart();
  layOut();
  seek(0, true);
}
