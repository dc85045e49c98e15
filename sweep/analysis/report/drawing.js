"use strict";
// Maps, curves and keys in SVG. Text only ever enters the page as text nodes.

const DATA = JSON.parse(document.getElementById("data").textContent);
const OUTLINE = { fill: "none", stroke: "black", "stroke-width": 1.4, "stroke-linecap": "square" };
const MARGIN = { left: 58, right: 8, top: 6, bottom: 34 };

function filled(node, attributes, children) {
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  for (const child of children.flat()) node.append(child);
  return node;
}
const html = (name, attributes, ...children) => filled(document.createElement(name), attributes, children);
const svg = (name, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", name), attributes, children);
const label = (x, y, text, anchor = "middle", more = {}) =>
  svg("text", { x, y, "text-anchor": anchor, ...more }, text);
const range = (length) => Array.from({ length }, (_, at) => at);

// A shade runs from −100, far too low, to 100, far too high.
function shadeColour(shade) {
  const last = DATA.diverging.length - 1;
  const position = ((shade + 100) / 200) * last;
  const at = Math.min(Math.floor(position), last - 1);
  const channel = (colour, start) => parseInt(colour.slice(start, start + 2), 16);
  const mix = (start) =>
    channel(DATA.diverging[at], start) * (at + 1 - position) +
    channel(DATA.diverging[at + 1], start) * (position - at);
  return `rgb(${[1, 3, 5].map((start) => Math.round(mix(start))).join(",")})`;
}

function hatching(x, y, width, height) {
  const strokes = range(Math.ceil((width + height) / 5)).map((at) => `M${5 * at},0l${-height},${height}`);
  return svg(
    "svg",
    { x, y, width, height },
    svg("path", { d: strokes.join(""), stroke: DATA.fills.hatch, "stroke-width": 0.8 }),
  );
}

const dot = (x, y, r) => `M${x - r},${y}a${r},${r} 0 1 0 ${2 * r},0a${r},${r} 0 1 0 ${-2 * r},0`;
const arrow = (x, y, down) => `M${x},${y}l-4,${-7 * down}h8z`;
const dots = (d) => svg("path", { d, fill: "#222", stroke: "white", "stroke-width": 0.7 });

// A picture with its titles, and a tip that follows a mouse or answers a tap. `describe` gets the pointer's place.
function canvas(width, height, acrossTitle, upTitle, describe) {
  const box = {
    x: MARGIN.left,
    y: MARGIN.top,
    width: width - MARGIN.left - MARGIN.right,
    height: height - MARGIN.top - MARGIN.bottom,
  };
  const picture = svg(
    "svg",
    { viewBox: `0 0 ${width} ${height}`, role: "img" },
    label(box.x + box.width / 2, height - 5, acrossTitle),
    label(0, 0, upTitle, "middle", {
      // A long title shrinks, so that its end, which names the parameter, stays in the picture.
      transform: `translate(10 ${box.y + box.height / 2}) rotate(-90) scale(${Math.min(1, box.height / (5.3 * upTitle.length))})`,
    }),
  );
  const point = (event) => {
    const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(
      picture.getScreenCTM().inverse(),
    );
    const inside = x >= box.x && x < box.x + box.width && y > box.y && y <= box.y + box.height;
    showTip(event, inside ? describe(x, y) : "");
  };
  for (const type of ["pointermove", "pointerdown", "click"]) picture.addEventListener(type, point);
  // A finger leaves as soon as it has tapped, so its tip stays until the next tap or scroll.
  picture.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && hideTip());
  return { picture, box };
}

// A canvas with evenly spaced columns and rows.
function frame(width, height, across, upTitle, rows, describe) {
  const columns = across.labels.length;
  const { picture, box } = canvas(width, height, across.title, upTitle, (x, y) =>
    describe(Math.floor(((x - box.x) / box.width) * columns), Math.floor((1 - (y - box.y) / box.height) * rows)),
  );
  const centre = (column) => box.x + ((column + 0.5) * box.width) / columns;
  const room = box.width / (6 * Math.max(...across.labels.map((text) => text.length)) + 8);
  picture.append(
    ...range(columns)
      .filter((column) => column % Math.ceil(columns / room) === 0)
      .map((column) => label(centre(column), box.y + box.height + 13, across.labels[column])),
  );
  return { picture, box, centre };
}

const tip = document.body.appendChild(html("div", { class: "tip", hidden: "" }));

const hideTip = () => (tip.hidden = true);
for (const type of ["pointerdown", "scroll"]) document.addEventListener(type, hideTip, true);

function showTip(event, text) {
  tip.hidden = !text;
  tip.textContent = text;
  tip.style.left = "0"; // where it has room to take its full width
  tip.style.left = `${Math.max(Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20), 4)}px`;
  const fits = event.clientY + 18 + tip.offsetHeight <= innerHeight;
  tip.style.top = `${fits ? event.clientY + 14 : Math.max(event.clientY - 14 - tip.offsetHeight, 0)}px`;
}

// `paint(column, row)` gives a cell's { fill, dotted, letter, group }. A cell without a fill shows the hatching.
// A line runs around each group.
function cellMap(width, height, across, up, paint, describe) {
  const [columns, rows] = [across.labels.length, up.labels.length];
  const { picture, box, centre } = frame(width, height, across, up.title, rows, describe);
  const [wide, high] = [box.width / columns, box.height / rows];
  const middle = (row) => box.y + box.height - (row + 0.5) * high;
  const [areas, letters] = [new Map(), []];
  let [marks, edges] = ["", ""];
  const groupAt = (column, row) =>
    column >= 0 && column < columns && row >= 0 && row < rows ? paint(column, row).group : undefined;
  for (const row of range(rows)) {
    if (row % Math.ceil(14 / high) === 0)
      picture.append(label(box.x - 4, middle(row) + 3.5, up.labels[row], "end"));
    for (const column of range(columns)) {
      const { fill, dotted, letter, group } = paint(column, row);
      const [x, y] = [centre(column), middle(row)];
      if (fill)
        areas.set(fill, `${areas.get(fill) ?? ""}M${x - wide / 2},${y - high / 2}h${wide}v${high}h${-wide}z`);
      for (const side of group ? [-1, 1] : []) {
        if (groupAt(column + side, row) !== group) edges += `M${x + (side * wide) / 2},${y - high / 2}v${high}`;
        if (groupAt(column, row + side) !== group) edges += `M${x - wide / 2},${y - (side * high) / 2}h${wide}`;
      }
      if (dotted) marks += dot(x, y, Math.min(2, wide / 4, high / 4));
      else if (letter && Math.min(wide, high) >= 10)
        letters.push(label(x, y + 3.5, letter, "middle", { fill: fill ? inkOn(fill) : "black" }));
    }
  }
  return filled(picture, {}, [
    hatching(box.x, box.y, box.width, box.height),
    [...areas].map(([fill, d]) => svg("path", { d, fill, class: "cells", "shape-rendering": "crispEdges" })),
    svg("path", { d: edges, class: "outline", ...OUTLINE }),
    dots(marks),
    letters,
    svg("rect", { ...box, fill: "none", stroke: "#444", "stroke-width": 0.6 }),
  ]);
}

// As `cellMap`, with a dot for each [column, row] in `spots`. A ringed one is in a group without a letter.
function scatter(width, height, across, up, spots, paint, describe) {
  const { picture, box } = canvas(width, height, across.title, up.title, (x, y) => {
    const away = (spot) => Math.hypot(placeOf(spot)[0] - x, placeOf(spot)[1] - y);
    return describe(...spots.reduce((nearest, spot) => (away(spot) < away(nearest) ? spot : nearest)));
  });
  const radius = Math.min(Math.max(75 / Math.sqrt(spots.length), 1.8), 7);
  const xOf = (share) => box.x + 9 + share * (box.width - 18);
  const yOf = (share) => box.y + box.height - 9 - share * (box.height - 18);
  const placeOf = ([column, row]) => [xOf(across.places[column]), yOf(up.places[row])];
  const [areas, letters] = [new Map(), []];
  let [marks, rings, crosses] = ["", "", ""];
  for (const spot of spots) {
    const { fill, dotted, letter, group } = paint(...spot);
    const [x, y] = placeOf(spot);
    // Boxes that share a colour differ in their number, which takes the place of a dot too small to hold it.
    if (fill && group && letter && radius > 3 && radius < 6)
      letters.push(label(x, y + 3, letter, "middle", { fill, "font-size": 8, "font-weight": "bold" }));
    else if (fill) areas.set(fill, (areas.get(fill) ?? "") + dot(x, y, radius));
    else crosses += `M${x - radius},${y}h${2 * radius}M${x},${y - radius}v${2 * radius}`;
    if (fill && group && !letter) rings += dot(x, y, radius);
    if (dotted) marks += dot(x, y, radius / 3);
    else if (letter && radius >= 6) letters.push(label(x, y + 3.5, letter, "middle", { fill: inkOn(fill) }));
  }
  return filled(picture, {}, [
    across.ticks.map(([share, text]) => label(xOf(share), box.y + box.height + 13, text)),
    up.ticks.map(([share, text]) => label(box.x - 4, yOf(share) + 3.5, text, "end")),
    svg("path", { d: crosses, stroke: DATA.fills.hatch }),
    [...areas].map(([fill, d]) => svg("path", { d, fill, class: "spots", stroke: "#bbb", "stroke-width": 0.4 })),
    svg("path", { d: rings, class: "outline", ...OUTLINE, "stroke-width": 0.8 }),
    dots(marks),
    letters,
    svg("rect", { ...box, fill: "none", stroke: "#444", "stroke-width": 0.6 }),
  ]);
}

function inkOn(fill) {
  const [red, green, blue] = [1, 3, 5].map((start) => parseInt(fill.slice(start, start + 2), 16));
  return 0.3 * red + 0.59 * green + 0.11 * blue < 128 ? "white" : "black";
}

const pen = (surface, row) => ({
  fill: "none",
  stroke: surface.colours[row],
  "stroke-width": 1.8,
  "stroke-dasharray": surface.dashes[row].map((length) => 1.5 * length).join(" ") || "none",
});
const REFERENCE_PEN = { fill: "none", stroke: "black", "stroke-width": 1 };

// `lines` are { values, pen }. The scale frames the reference, since one wild approximation would flatten it.
function curves(width, height, across, title, reference, lines, describe) {
  const { picture, box, centre } = frame(width, height, across, title, 1, describe);
  const focus = reference.value.filter((x) => x > 0 && x < Infinity);
  if (!focus.length)
    return filled(picture, {}, [label(width / 2, height / 2, "no positive, finite reference on this line")]);
  const all = [...focus, ...lines.flatMap((line) => line.values)]
    .filter((x) => x > 0 && x < Infinity)
    .map(Math.log10);
  const low = Math.floor(Math.max(Math.min(...all), Math.log10(Math.min(...focus)) - 2));
  const high = Math.max(Math.ceil(Math.min(Math.max(...all), Math.log10(Math.max(...focus)) + 2)), low + 1);
  const place = (power) =>
    Math.min(Math.max(box.y + ((high - power) / (high - low)) * box.height, -1e4), 1e4);
  for (let power = high; power >= low; power -= Math.ceil((high - low) / 8)) {
    picture.append(
      svg("path", { d: `M${box.x},${place(power)}h${box.width}`, stroke: "#e2e2e2" }),
      label(
        box.x - 4,
        place(power) + 3.5,
        Math.abs(power) < 4 ? String(Number(`1e${power}`)) : `1e${power}`,
        "end",
      ),
    );
  }
  const inside = svg("svg", { ...box, viewBox: `${box.x} ${box.y} ${box.width} ${box.height}` });
  const point = (x, column) => [centre(column), place(Math.log10(Math.max(x, 0)))];
  const bars = reference.low.map((x, at) =>
    reference.high[at] > x ? `M${point(x, at)}L${point(reference.high[at], at)}` : "",
  );
  inside.append(
    svg("path", { d: bars.join(""), stroke: "#bbb", "stroke-width": Math.min(6, box.width / bars.length) }),
  );
  for (const line of [...lines, { values: reference.value, pen: REFERENCE_PEN }]) {
    const known = (column) => line.values[column] > 0 && line.values[column] < Infinity;
    const columns = range(line.values.length).filter(known);
    const marked = columns.filter((at) => line.pen === REFERENCE_PEN || !(known(at - 1) || known(at + 1)));
    inside.append(
      svg("path", {
        d: columns.map((at) => (known(at - 1) ? "L" : "M") + point(line.values[at], at)).join(""),
        ...line.pen,
      }),
      svg("path", {
        d: marked.map((at) => dot(...point(line.values[at], at), 2)).join(""),
        fill: line.pen.stroke,
      }),
    );
    const cutOff = line.values.map((x, at) =>
      x < 10 ** low
        ? arrow(centre(at), box.y + box.height, 1)
        : x > 10 ** high
          ? arrow(centre(at), box.y, -1)
          : "",
    );
    inside.append(svg("path", { d: cutOff.join(""), fill: line.pen.stroke }));
  }
  return filled(picture, {}, [inside]);
}

function colourScale() {
  const place = (shade) => 220 + 2 * shade;
  const steps = DATA.ticks.length - 1;
  return svg(
    "svg",
    { viewBox: "0 0 440 42", class: "scale" },
    label(20, 10, "too low", "start"),
    label(420, 10, "too high", "end"),
    range(200).map((at) =>
      svg("rect", { x: place(at - 100), y: 14, width: 2.5, height: 12, fill: shadeColour(at - 99.5) }),
    ),
    DATA.ticks.map((text, at) => label(place((200 * at) / steps - 100), 38, text)),
  );
}

const key = (sample, text) => html("span", {}, svg("svg", { viewBox: "0 0 22 13" }, sample), text);
const fillKey = (fill, text) =>
  key(fill ? svg("rect", { width: 22, height: 13, fill }) : hatching(0, 0, 22, 13), text);
const crossKey = (text) => key(svg("path", { d: "M7,6.5h8M11,2.5v8", stroke: DATA.fills.hatch }), text);
const dotKey = (text) => key(dots(dot(11, 6.5, 2.5)), text);
const lineKey = (style, text) => key(svg("path", { d: "M0,6.5h22", ...style }), text);
