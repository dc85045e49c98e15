// The reader's choice of surface, axes and slice, and the pictures of it.

const LOOK = { error: 0, noReference: 1, noValue: 2, broken: 3, unconverged: 4 };
const FILLS = Object.fromEntries(Object.entries(LOOK).map(([name, look]) => [look, DATA.fills[name]]));
const NO_AXIS = { name: "", title: "", labels: [""], places: [0.5], ticks: [] };
const WIDE = Math.min(480, Math.max(innerWidth - 30, 300)); // so that a phone does not shrink the text
const explorer = document.getElementById("explorer");

function unpacked(surface) {
  const arrays = {};
  for (const [group, Type] of [
    ["floats", Float64Array],
    ["shorts", Int16Array],
    ["bytes", Int8Array],
  ]) {
    for (const [name, text] of Object.entries(surface[group])) {
      arrays[name] = new Type(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
    }
  }
  return arrays;
}

const number = (x, digits = 4) =>
  !Number.isFinite(x) || x === 0 || (Math.abs(x) >= 1e-3 && Math.abs(x) < 1e6)
    ? String(Number(x.toPrecision(digits)))
    : x.toExponential(digits - 1);

function errorWords(estimate, reference) {
  const ratio = estimate === reference ? 1 : estimate / reference;
  if (ratio >= 2) return `×${number(ratio, 3)}`;
  if (ratio <= 0.5) return `÷${number(1 / ratio, 3)}`;
  return `${ratio < 1 ? "−" : "+"}${number(100 * Math.abs(ratio - 1), 3)}%`;
}

function chooser(name, title, options, chosen, choose) {
  const select = html(
    "select",
    { name },
    options.map((text) => html("option", {}, text)),
  );
  select.selectedIndex = chosen;
  select.addEventListener("change", () => {
    const place = select.closest("#explorer, .map");
    choose(select.selectedIndex);
    [...place.querySelectorAll("select")]
      .find((other) => other.name === name)
      ?.focus({ preventScroll: true });
  });
  return html("label", {}, title, select);
}

class View {
  constructor(index) {
    this.index = index;
    this.surface = DATA.surfaces[index];
    this.arrays = unpacked(this.surface);
    this.free = [...this.surface.free];
    this.positions = this.surface.axes.map((axis) => axis.start);
    this.rows = range(this.surface.estimators.length);
  }

  get across() {
    return this.surface.axes[this.free[0]] ?? NO_AXIS;
  }
  get up() {
    return this.surface.axes[this.free[1]] ?? NO_AXIS;
  }

  cell(column, row) {
    return this.surface.axes.reduce((sum, axis, at) => sum + axis.stride * this.position(at, column, row), 0);
  }

  // A paired key is listed with the axes. It runs along the axis of points, and has no stride of its own.
  position(at, column, row) {
    return at === this.across.along ? column : at === this.up.along ? row : this.positions[at];
  }

  get scattered() {
    return this.across.paired || this.up.paired;
  }

  // Each [column, row] of the slice.
  get spots() {
    const columns = range(this.across.labels.length);
    if (this.across.along === this.up.along) return columns.map((at) => [at, at]);
    return range(this.up.labels.length).flatMap((row) => columns.map((column) => [column, row]));
  }

  holders() {
    return range(this.surface.axes.length)
      .filter((at) => !this.surface.axes[at].paired && at !== this.across.along && at !== this.up.along)
      .map((at) => this.holder(at, "at"));
  }

  map(width, height, paint, describe) {
    const shape = [width, this.up.name ? height : 100, this.across, this.up];
    return this.scattered ? scatter(...shape, this.spots, paint, describe) : cellMap(...shape, paint, describe);
  }

  key(fill, words) {
    return !fill && this.scattered ? crossKey(words) : fillKey(fill, words);
  }

  // What an array holds for one estimator in one cell.
  of(name, estimator, cell) {
    return this.arrays[name][estimator * this.arrays.value.length + cell];
  }

  describe(column, row, estimators) {
    const cell = this.cell(column, row);
    const [value, low, high, source] = ["value", "low", "high", "source"].map(
      (name) => this.arrays[name][cell],
    );
    const place = [...new Set([this.across, this.up, ...this.surface.axes.filter((axis) => axis.paired)])]
      .filter((axis) => axis.name)
      .map((axis) => [axis, this.position(axis.along, column, row)]);
    const limits = number(low) === number(high) ? "" : ` (${number(low)} to ${number(high)})`;
    const lines = estimators.map((estimator) => {
      const [estimate, look] = [this.of("estimate", estimator, cell), this.of("look", estimator, cell)];
      const noise = this.of("unresolved", estimator, cell) ? ", within the noise" : "";
      const doubt = look === LOOK.unconverged ? `, ${DATA.looks[look]}` : "";
      const error = look === LOOK.error ? `, ${errorWords(estimate, value)}${noise}` : doubt;
      const missing = DATA.looks[look >= LOOK.broken ? look : LOOK.noValue];
      return `${this.surface.estimators[estimator]}: ${Number.isNaN(estimate) ? missing : number(estimate) + error}`;
    });
    const reference =
      source < 0 ? "no reference" : `${this.surface.sources[source]}: ${number(value)}${limits}`;
    return [
      place.map(([axis, at]) => `${axis.name} = ${axis.labels[at]}`).join(", "),
      reference,
      ...lines,
    ].join("\n");
  }

  controls() {
    const names = this.surface.axes.map((axis) => axis.name);
    const turn = (side) => (at) => {
      if (this.free[1 - side] === at) this.free[1 - side] = this.free[side];
      this.free[side] = at;
      this.show();
    };
    const titles = DATA.surfaces.map((surface) => surface.title);
    return html(
      "div",
      { class: "controls" },
      chooser("surface", "surface", titles, this.index, (at) => new View(at).show()),
      this.free.map((at, side) =>
        chooser(["across", "up"][side], ["across", "up"][side], names, at, turn(side)),
      ),
      this.holders(),
    );
  }

  holder(at, words) {
    const axis = this.surface.axes[at];
    return chooser(axis.name, `${words} ${axis.name}`, axis.labels, this.positions[at], (position) => {
      this.positions[at] = position;
      this.show();
    });
  }

  heatmap(estimator) {
    const paint = (column, row) => {
      const cell = this.cell(column, row);
      const look = this.of("look", estimator, cell);
      const fill = look === LOOK.error ? shadeColour(this.of("shade", estimator, cell)) : FILLS[look];
      return { fill, dotted: this.of("unresolved", estimator, cell), group: this.of("within", estimator, cell) };
    };
    const describe = (column, row) => this.describe(column, row, [estimator]);
    const picture = this.map(330, 250, paint, describe);
    return html(
      "figure",
      { class: "heatmap" },
      html("figcaption", {}, this.surface.estimators[estimator]),
      picture,
    );
  }

  winnerMap(cells, present) {
    const { winner, served } = this.arrays;
    const { colours } = this.surface;
    const letter = (estimator) => String.fromCharCode(65 + (estimator % 26));
    const paint = (column, row) => {
      const cell = this.cell(column, row);
      if (winner[cell] < 0)
        return { fill: this.of("look", 0, cell) === LOOK.noReference ? "" : DATA.fills.noValue };
      return { fill: colours[winner[cell]], letter: letter(winner[cell]), dotted: !served[cell] };
    };
    const keys = this.rows
      .filter((estimator) => cells.some((cell) => winner[cell] === estimator))
      .map((estimator) =>
        fillKey(colours[estimator], `${letter(estimator)} ${this.surface.estimators[estimator]}`),
      );
    return html(
      "figure",
      {},
      html("figcaption", {}, "The closest approximation"),
      this.map(WIDE, 300, paint, (column, row) => this.describe(column, row, present)),
      html("div", { class: "keys" }, keys, dotKey(`closest, but off by more than ${this.surface.tolerance}`)),
    );
  }

  valueCurves(present) {
    if (this.surface.axes.some((axis) => axis.paired && axis.along === this.across.along)) return [];
    const row = this.positions[this.up.along] ?? 0;
    const cells = range(this.across.labels.length).map((column) => this.cell(column, row));
    const reference = Object.fromEntries(
      ["value", "low", "high"].map((name) => [name, cells.map((cell) => this.arrays[name][cell])]),
    );
    const lines = present.map((estimator) => ({
      values: cells.map((cell) => this.of("estimate", estimator, cell)),
      pen: pen(this.surface, estimator),
    }));
    const keys = present.map((estimator) => lineKey(pen(this.surface, estimator), this.surface.estimators[estimator]));
    return html(
      "figure",
      {},
      html("figcaption", {}, this.up.name ? this.holder(this.up.along, "Values at") : "Values"),
      curves(WIDE, 300, this.across, this.surface.metric, reference, lines, (column) =>
        this.describe(column, row, present),
      ),
      html(
        "div",
        { class: "keys" },
        lineKey(REFERENCE_PEN, "reference, with its limits"),
        keys,
        key(svg("path", { d: arrow(11, 10, 1) }), "cut off: beyond this edge"),
      ),
    );
  }

  show() {
    const cells = this.spots.map((spot) => this.cell(...spot));
    const judged = (estimator) =>
      cells.some((cell) => ![LOOK.noReference, LOOK.noValue].includes(this.of("look", estimator, cell)));
    const [present, absent] = [this.rows.filter(judged), this.rows.filter((estimator) => !judged(estimator))];
    const notes = this.surface.axes
      .filter((axis) => axis.full)
      .map(
        (axis) =>
          `Of the ${axis.full} values of ${axis.name}, this page holds ${axis.labels.length}; the rankings use them all.`,
      );
    if (absent.length)
      notes.push(
        `Nothing to judge in this slice for ${absent.map((at) => this.surface.estimators[at]).join(", ")}.`,
      );
    explorer.replaceChildren(
      this.controls(),
      html("p", { class: "quiet" }, ["Point at a cell, or tap it, for its numbers.", ...notes].join(" ")),
      colourScale(),
      html(
        "div",
        { class: "keys" },
        lineKey(OUTLINE, `within ${this.surface.tolerance}`),
        Object.entries(DATA.looks).map(([look, words]) => this.key(FILLS[look], words)),
        dotKey("within the noise"),
      ),
      html(
        "div",
        { class: "panels" },
        present.map((estimator) => this.heatmap(estimator)),
      ),
      html("div", { class: "panels wide" }, this.winnerMap(cells, present), this.valueCurves(present)),
    );
  }
}

if (DATA.surfaces.length) new View(0).show();
else explorer.replaceChildren(html("p", {}, "There is no error to draw."));
