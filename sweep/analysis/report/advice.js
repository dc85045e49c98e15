// The map beside each table of advice: a slice of the grid, with every cell in its box's colour.

class AdviceMap extends View {
  constructor(index, place) {
    super(index);
    this.place = place;
    this.free = this.surface.telling;
  }

  controls() {
    const laws = range(DATA.surfaces.length).filter((at) => DATA.surfaces[at].metric === this.surface.metric);
    const names = laws.map((at) => DATA.surfaces[at].law);
    const choose = (at) => new AdviceMap(laws[at], this.place).show();
    return html(
      "div",
      { class: "controls" },
      laws.length > 1 ? chooser("sessions", "sessions", names, laws.indexOf(this.index), choose) : [],
      this.holders(),
    );
  }

  show() {
    const { boxes, colours, estimators } = this.surface;
    const boxAt = (column, row) => boxes[this.arrays.box[this.cell(column, row)]];
    const paint = (column, row) => {
      const [box, cell] = [boxAt(column, row), this.cell(column, row)];
      if (!box) return { fill: "#ffffff" };
      const judged = this.rows.some((at) => this.of("look", at, cell) !== LOOK.noReference);
      const fill = box.use ? colours[estimators.indexOf(box.use)] : DATA.fills.noValue;
      return judged ? { fill, letter: String(box.number), group: box.number } : { group: box.number };
    };
    const describe = (column, row) => {
      const box = boxAt(column, row);
      const lines = this.describe(column, row, box?.use ? [estimators.indexOf(box.use)] : []);
      return `${lines}\n${box ? `box ${box.number}: ${box.words}` : "unstable, or masked"}`;
    };
    const painted = this.spots.map((spot) => paint(...spot).fill);
    const keys = [
      ...this.rows.map((at) => [colours[at], estimators[at]]),
      [DATA.fills.noValue, "none is named"],
      [undefined, "not judged"],
    ].filter(([fill]) => painted.includes(fill));
    this.place.replaceChildren(
      this.controls(),
      this.map(350, 220, paint, describe),
      html(
        "div",
        { class: "keys" },
        keys.map(([fill, words]) => this.key(fill, words)),
      ),
      html("p", { class: "quiet" }, `${painted.includes("#ffffff") ? "White is unstable. " : ""}Tap a cell for its numbers.`),
    );
  }
}

for (const place of document.querySelectorAll(".map")) {
  new AdviceMap(
    DATA.surfaces.findIndex((surface) => surface.metric === place.dataset.metric),
    place,
  ).show();
}
