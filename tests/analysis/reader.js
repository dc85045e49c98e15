// Uses the report as a reader would, and gives what it saw.
const seen = {
  title: document.querySelector("h1").textContent,
  injected: document.querySelectorAll("img, b").length,
};

function choose(name, text) {
  const select = document.querySelector(`#explorer select[name=${name}]`);
  select.value = text;
  select.dispatchEvent(new Event("change"));
}

// The tip at shares of the width and the height of an estimator's heatmap.
function pointAt(estimator, across, up) {
  const figure = [...document.querySelectorAll(".heatmap")].find(
    (f) => f.firstChild.textContent === estimator,
  );
  const picture = figure.querySelector("svg");
  const box = picture.lastChild.getBoundingClientRect();
  const place = { clientX: box.left + across * box.width, clientY: box.bottom - up * box.height };
  picture.dispatchEvent(new PointerEvent("pointermove", place));
  return document.querySelector(".tip").textContent.split("\n");
}

seen.sections = [...document.querySelectorAll("h2")].map((heading) => heading.textContent);
seen.captions = [...document.querySelectorAll(".heatmap figcaption")].map((caption) => caption.textContent);
seen.first = pointAt("light", 0.3, 0.5);
seen.hatched = pointAt("light", 0.9, 0.5);
choose("alpha", "2.5");
seen.otherSlice = pointAt("light", 0.3, 0.5);
choose("across", "alpha");
choose("b", "50");
seen.otherAxes = pointAt("light", 0.1, 0.95);
choose("surface", "overflow, geometric");
seen.controls = [...document.querySelectorAll("#explorer .controls select")].map((select) => select.name);
seen.fetched = performance.getEntriesByType("resource").length;
seen;
