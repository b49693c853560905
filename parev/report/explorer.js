// Draws the data of explorer.py. A view's cells may have any shape, so they are painted into a raster, which Plotly shows
// as a heat map. It is painted again after each zoom, and so stays sharp.
(async () => {
  "use strict";
  const LEVELS = 65534;
  const WIDTH = 800;
  const HEIGHT = 500;
  const element = (name) => document.getElementById("explorer-" + name);
  const [plot, fieldChoice, viewChoice, timeChoice] = ["plot", "field", "view", "time"].map(element);

  function unpacked(name) {
    const bytes = Uint8Array.from(atob(element(name).textContent), (letter) => letter.charCodeAt(0));
    return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")));
  }

  const library = document.createElement("script");
  library.textContent = await unpacked("library").text();
  document.head.append(library);
  library.remove();
  const buffer = await unpacked("data").arrayBuffer();
  const length = new DataView(buffer).getUint32(0, true);
  const data = JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 8, length)));

  // Plotly reads a few HTML tags in its texts.
  const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll("%{", "%&#123;");

  function summed(Type, offset, count, stride) {
    const values = new Type(buffer, 8 + length + offset, count).slice();
    for (let n = stride; n < count; n++) values[n] += values[n - stride];
    return values;
  }

  // Returns the number of the cell at each pixel, or -1.
  function paint(view, xs, ys) {
    const size = 2 * view.points;
    view.positions ??= summed(Int32Array, view.at, view.count * size, size);
    const raster = new Int32Array(WIDTH * HEIGHT).fill(-1);
    const x = new Float64Array(view.points);
    const y = new Float64Array(view.points);
    const [dx, dy] = [(xs[1] - xs[0]) / WIDTH, (ys[1] - ys[0]) / HEIGHT];
    for (let cell = 0; cell < view.count; cell++) {
      let [first, last] = [Infinity, -Infinity];
      for (let n = 0; n < view.points; n++) {
        x[n] = (view.low[0] + view.positions[cell * size + 2 * n] * view.unit[0] - xs[0]) / dx - 0.5;
        y[n] = (view.low[1] + view.positions[cell * size + 2 * n + 1] * view.unit[1] - ys[0]) / dy - 0.5;
        [first, last] = [Math.min(first, y[n]), Math.max(last, y[n])];
      }
      for (let row = Math.max(Math.ceil(first), 0); row < Math.min(last, HEIGHT); row++) {
        const crossings = [];
        for (let n = 0, m = view.points - 1; n < view.points; m = n++) {
          if (y[n] <= row !== y[m] <= row) crossings.push(x[n] + ((row - y[n]) * (x[m] - x[n])) / (y[m] - y[n]));
        }
        const ends = crossings.sort((a, b) => a - b).map((at) => row * WIDTH + Math.min(Math.max(Math.ceil(at), 0), WIDTH));
        for (let n = 0; n < ends.length; n += 2) raster.fill(cell, ends[n], ends[n + 1]);
      }
    }
    return raster;
  }

  function lines(listed, color) {
    const along = (axis) => listed.flatMap((line) => [...line.map((point) => point[axis]), null]);
    return { x: along(0), y: along(1), mode: "lines", line: { color, width: 1.5 }, hoverinfo: "skip" };
  }

  function places(listed) {
    const marker = { color: "white", size: 7, line: { color: "black", width: 1 } };
    const [text, x, y] = [0, 1, 2].map((n) => listed.map((place) => (n ? place[n] : plain(place[n]))));
    const mode = listed.length <= 40 ? "markers+text" : "markers";
    return { x, y, text, marker, mode, textposition: "top right", hoverinfo: "skip" };
  }

  let shown = {}; // the view, its ranges and its raster

  function map(field, levels, valueOf) {
    const view = data.views[viewChoice.selectedIndex];
    const start = data.views.slice(0, viewChoice.selectedIndex).reduce((sum, other) => sum + other.count, 0);
    const isLike = shown.view && shown.view.is_map === view.is_map && shown.view.labels[0] === view.labels[0];
    const zoom = isLike ? shown.zoom : null;
    const [xs, ys] = [0, 1].map((axis) => {
      const [low, high] = zoom ? [...zoom[axis]].sort((a, b) => a - b) : [view.low[axis], view.high[axis]];
      const range = [Math.max(low, view.low[axis]), Math.min(high, view.high[axis])];
      return range[0] < range[1] ? range : [low, high];
    });
    const key = JSON.stringify([viewChoice.selectedIndex, xs, ys]);
    shown = { view, zoom, key, raster: key === shown.key ? shown.raster : paint(view, xs, ys) };
    const z = Array.from({ length: HEIGHT }, (_, row) =>
      Array.from(shown.raster.subarray(row * WIDTH, (row + 1) * WIDTH), (cell) => (cell < 0 ? null : valueOf(levels[start + cell]))),
    );
    const [dx, dy] = [(xs[1] - xs[0]) / WIDTH, (ys[1] - ys[0]) / HEIGHT];
    const cells = { type: "heatmap", z, dx, dy, x0: xs[0] + dx / 2, y0: ys[0] + dy / 2, colorscale: "Viridis", hoverongaps: false };
    cells.colorbar = { title: { text: (field.logarithmic ? "log₁₀ of " : "") + plain(field.label), side: "right" } };
    if (field.logarithmic) cells.customdata = z.map((row) => row.map((value) => (value === null ? null : 10 ** value)));
    const value = field.logarithmic ? "%{customdata:.4~g}" : "%{z:.6~g}";
    cells.hovertemplate = `${plain(field.label)}: ${value}<br>at (%{x:.7~r}, %{y:.7~r})<extra></extra>`;
    const axes = [0, 1].map((axis) => ({
      title: { text: view.labels[axis] },
      exponentformat: "none",
      zeroline: false,
      range: zoom ? zoom[axis] : axis && view.is_downwards ? [view.high[1], view.low[1]] : [view.low[axis], view.high[axis]],
    }));
    const aspect = (view.high[0] - view.low[0]) / (view.high[1] - view.low[1]);
    if (view.is_map && aspect > 0.2 && aspect < 5) axes[1].scaleanchor = "x";
    return [[cells, lines(view.faults, "#d62728"), lines(view.wells, "black"), places(view.places)], ...axes];
  }

  function profile(field, levels, valueOf) {
    const x = new Float64Array(buffer, 8 + length + data.line.x, data.count);
    const y = Array.from(levels, valueOf).map((value) => (field.logarithmic && value !== null ? 10 ** value : value));
    const axis = { title: { text: plain(field.label) }, type: field.logarithmic ? "log" : "linear" };
    return [[{ x, y, mode: "lines" }], { title: { text: data.line.label }, uirevision: 1 }, axis];
  }

  async function draw() {
    const field = data.fields[fieldChoice.selectedIndex];
    timeChoice.disabled = field.frames.length < 2;
    element("when").textContent = timeChoice.disabled && data.times.length > 1 ? "any" : data.times[timeChoice.value] ?? "";
    const frame = field.frames[timeChoice.disabled ? 0 : timeChoice.value];
    const valueOf = (level) => (level > LEVELS ? null : frame.low + ((frame.high - frame.low) * level) / LEVELS);
    const [traces, xaxis, yaxis] = (data.line ? profile : map)(field, summed(Uint16Array, frame.at, data.count, 1), valueOf);
    const layout = { xaxis, yaxis, showlegend: false, hovermode: "closest", margin: { t: 30, r: 20 } };
    const config = { displaylogo: false, responsive: true, modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "toImage"]] };
    await Plotly.react(plot, traces, layout, { ...config, doubleClick: "autosize" });
    plot.dataset.drawn = Number(plot.dataset.drawn ?? 0) + 1;
  }

  for (const field of data.fields) fieldChoice.add(new Option(field.label));
  for (const view of data.views) viewChoice.add(new Option(view.name, view.name, false, view.name === data.first));
  viewChoice.parentElement.hidden = data.views.length < 2;
  timeChoice.max = Math.max(data.times.length - 1, 0);
  timeChoice.value = timeChoice.max;
  for (const control of [fieldChoice, viewChoice, timeChoice]) control.addEventListener("input", draw);
  await draw();
  plot.on("plotly_relayout", (change) => {
    if (data.line || !Object.keys(change).some((key) => key.includes("range"))) return;
    shown.zoom = change["xaxis.autorange"] ? null : [plot.layout.xaxis.range, plot.layout.yaxis.range].map((range) => [...range]);
    draw();
  });
})();
