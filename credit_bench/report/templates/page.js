const { charts, sliders } = JSON.parse(document.getElementById("data").textContent);
const CONFIG = { displayModeBar: false, responsive: true };

function wire(name, slider) {
  const box = document.getElementById(name);
  const model = box.querySelector("select");
  const range = box.querySelector("input");
  function show() {
    const texts = slider.stops[model.selectedIndex][range.value];
    box.querySelectorAll("[data-at]").forEach((cell) => (cell.textContent = texts[cell.dataset.at]));
    const x = slider.at[range.value];
    const guide = { type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line: { width: 1, dash: "dot" } };
    slider.guides.forEach((chart) => Plotly.relayout(chart, { shapes: [guide] }));
  }
  model.addEventListener("change", show);
  range.addEventListener("input", show);
  show();
}

for (const [name, chart] of Object.entries(charts)) {
  Plotly.newPlot(name, chart.data, chart.layout, CONFIG);
}
Object.entries(sliders).forEach(([name, slider]) => wire(name, slider));

// MLflow shows the page in a frame, where a link to an anchor would reload it.
document.querySelectorAll("nav a").forEach((link) =>
  link.addEventListener("click", (event) => {
    event.preventDefault();
    document.querySelector(link.getAttribute("href")).scrollIntoView();
  }),
);

// Paper has one width, whatever the window's. A chart does not follow by itself before it is printed.
function layOut(isPrinted) {
  document.body.classList.toggle("printed", isPrinted);
  // A chart that is only resized keeps the legend's place and the ticks' angle of its last width.
  document.querySelectorAll(".chart").forEach((chart) => {
    const width = isPrinted ? chart.clientWidth : undefined;
    Plotly.newPlot(chart, chart.data, { ...chart.layout, width, autosize: !isPrinted }, CONFIG);
  });
  document.querySelectorAll(".scroll > *").forEach((wide) => {
    wide.style.zoom = "";
    if (isPrinted) wide.style.zoom = Math.min(wide.parentElement.clientWidth / wide.offsetWidth, 1);
  });
}
addEventListener("beforeprint", () => {
  document.querySelectorAll("details").forEach((folded) => (folded.open = true));
  layOut(true);
});
addEventListener("afterprint", () => layOut(false));
