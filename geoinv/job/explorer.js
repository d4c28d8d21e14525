// The report's map, linked slices and 3D view. explorer.py prepares the numbers.
"use strict";
const element = (id) => document.getElementById(id);
const model = JSON.parse(element("model").textContent);
const AXES = ["x", "y", "z"];
const TITLES = ["Easting (m)", "Northing (m)", "Elevation (m)"];
const SLICES = [["plan", 0, 1, 2], ["east", 0, 2, 1], ["north", 1, 2, 0]];
const PLACES = ["Section at easting", "Section at northing", "Plan at elevation"];
const BLUE_RED = [[0, "#2166ac"], [0.25, "#92c5de"], [0.5, "#f7f7f7"], [0.75, "#f4a582"], [1, "#b2182b"]];
const FADING = [[0, "rgba(255,255,255,0.75)"], [1, "rgba(255,255,255,0)"]];
const centres = model.edges.map((edges) => edges.slice(1).map((edge, i) => (edge + edges[i]) / 2));
const sliders = AXES.map((axis) => element(`slider-${axis}`));
const options = (...buttons) => ({ responsive: true, displaylogo: false, modeBarButtons: [buttons] });
const FLAT = options("zoom2d", "pan2d", "resetScale2d");
const view = () => model.views[element("view").value];
const field = () => view().fields[element("field").value];
const isContrast = () => field().range[0] < 0;

// Return a function from a cell's three indices to its value, which is null in air.
function reader(key) {
  const array = model.arrays[key];
  array.numbers ??= new Uint16Array(Uint8Array.from(atob(array.codes), (c) => c.charCodeAt(0)).buffer);
  return ([i, j, k]) => {
    const code = array.numbers[(k * centres[1].length + j) * centres[0].length + i];
    return code === 65535 ? null : array.low + array.step * code;
  };
}

function heatmap(read, across, up, style) {
  const cell = sliders.map((slider) => +slider.value);
  const z = centres[up].map((_, row) => centres[across].map((_, column) => {
    [cell[across], cell[up]] = [column, row];
    return read(cell);
  }));
  return { type: "heatmap", x: model.edges[across], y: model.edges[up], z, zhoverformat: ".3~r",
    hoverongaps: false, hovertemplate: "%{x:.0f}, %{y:.0f}: %{z}<extra></extra>", ...style };
}

function layout(title, across, up) {
  const axis = (a) => ({ title: { text: TITLES[a], standoff: 6 }, tickformat: "~f", automargin: true,
    range: [model.edges[a][0], model.edges[a].at(-1)], constrain: "domain", showgrid: false, zeroline: false });
  return { title: { text: title, font: { size: 14 } }, margin: { l: 10, r: 10, t: 34, b: 10 }, uirevision: 1,
    xaxis: axis(across), yaxis: { ...axis(up), scaleanchor: "x" }, plot_bgcolor: "#d9d9d9", showlegend: false };
}

// Holes are drawn whole on a plan, and on a section if they come within a cell of it.
function holes(across, up, normal) {
  const at = +sliders[normal].value, edges = model.edges[normal], cell = edges[at + 1] - edges[at];
  const near = ({ [AXES[normal]]: along }) =>
    normal === 2 || (Math.min(...along) < edges[at + 1] + cell && Math.max(...along) > edges[at] - cell);
  return [[model.drilled, "#111"], [model.planned, "#e6007e"]].flatMap(([some, color]) =>
    some.filter(near).map((hole) => ({ x: hole[AXES[across]], y: hole[AXES[up]], text: hole.name, hoverinfo: "text",
      mode: "lines+markers", line: { color }, marker: { size: [7], color, opacity: 1 } })));
}

function drawMap() {
  const read = reader(view().fields.probability.key), { x, y } = view().targets;
  const best = ([i, j]) => Math.max(...centres[2].map((_, k) => read([i, j, k])));
  const colorbar = { title: { text: "Greatest probability in the column", side: "right" }, thickness: 12 };
  const targets = { x, y, name: "targets", text: x.map((_, rank) => `${rank + 1}`), mode: "markers+text",
    hovertemplate: "Target %{text}<extra></extra>", marker: { size: 20, color: "white", opacity: 0.85, line: { width: 1 } } };
  const traces = [heatmap(best, 0, 1, { colorscale: "Viridis", zmin: 0, zmax: 1, colorbar }), ...holes(0, 1, 2), targets];
  return Plotly.react("map", traces, layout(`Targets of ${view().condition}`, 0, 1), FLAT);
}

function metres(value) {
  return value.toFixed(model.decimals);
}

function drawSlices() {
  const place = sliders.map((slider, axis) => centres[axis][slider.value]), [zmin, zmax] = field().range;
  const value = reader(field().key)(sliders.map((slider) => +slider.value));
  element("readout").textContent = `At ${place.map(metres).join(", ")} m: ${value === null ? "air" : +value.toPrecision(3)}`;
  return Promise.all(SLICES.map(([id, across, up, normal]) => {
    const colorbar = { title: { text: field().title, side: "right" }, thickness: 12 };
    const colorscale = isContrast() ? BLUE_RED : "Viridis";
    const traces = [heatmap(reader(field().key), across, up, { colorscale, zmin, zmax, colorbar, showscale: id === "plan" })];
    if (element("field").value === "mean") {
      const style = { colorscale: FADING, zmin: 0, zmax: model.clear, showscale: false, hoverinfo: "skip", hovertemplate: null };
      traces.push(heatmap(reader(view().resolved), across, up, style));
    }
    const line = { type: "line", line: { color: isContrast() ? "#444" : "white", width: 1, dash: "dot" } };
    const shapes = [{ ...line, x0: place[across], x1: place[across], yref: "y domain", y0: 0, y1: 1 },
      { ...line, y0: place[up], y1: place[up], xref: "x domain", x0: 0, x1: 1 }];
    const title = `${PLACES[normal]} ${metres(place[normal])} m`;
    return Plotly.react(id, [...traces, ...holes(across, up, normal)], { ...layout(title, across, up), shapes }, FLAT);
  }));
}

// The outer faces of the cells in which a field passes a level: downward, if that is negative.
function shell(key, level, name, color, opacity) {
  const read = reader(key), mesh = { x: [], y: [], z: [], i: [], j: [], k: [] };
  const passes = (cell) => cell.every((index, axis) => index in centres[axis]) && read(cell) !== null &&
    (level < 0 ? read(cell) < level : read(cell) > level);
  const addFace = (cell, axis, side) => {
    const first = mesh.x.length;
    for (const steps of [[side, 0, 0], [side, 1, 0], [side, 1, 1], [side, 0, 1]]) {
      AXES.forEach((name, a) => mesh[name].push(model.edges[a][cell[a] + steps[(a - axis + 3) % 3]]));
    }
    mesh.i.push(first, first), mesh.j.push(first + 1, first + 2), mesh.k.push(first + 2, first + 3);
  };
  centres[2].forEach((_, k) => centres[1].forEach((_, j) => centres[0].forEach((_, i) => {
    if (!passes([i, j, k])) return;
    for (const axis of [0, 1, 2]) for (const side of [0, 1]) {
      if (!passes([i, j, k].map((index, a) => (a === axis ? index + 2 * side - 1 : index)))) addFace([i, j, k], axis, side);
    }
  })));
  return { type: "mesh3d", ...mesh, name, color, opacity, flatshading: true, showlegend: true, hoverinfo: "x+y+z",
    lighting: { ambient: 0.6, specular: 0, facenormalsepsilon: 0 } };
}

function drawScene() {
  const chance = view().fields.probability.key, { targets, arrows } = view();
  const bodies = isContrast()
    ? [shell(field().key, view().threshold, `${element("field").selectedOptions[0].text}: ${view().condition}`, "#d6604d", 1)]
    : [shell(chance, 0.5, "Probability over 50%", "#e8a200", 1), shell(chance, 0.25, "Probability over 25%", "#f5d76e", 0.15)];
  const lines = (some, group, color) => some.map((hole, number) => ({ type: "scatter3d", ...hole, name: group, text: hole.name,
    hoverinfo: "text", mode: "lines", line: { color, width: 6 }, legendgroup: group, showlegend: !number }));
  const traces = [...bodies, ...lines(model.drilled, "Drilled holes", "#111"), ...lines(model.planned, "Planned holes", "#e6007e"),
    { type: "surface", name: "Ground", x: centres[0], y: centres[1], z: model.ground, opacity: 0.2, hoverinfo: "skip",
      colorscale: [[0, "tan"], [1, "tan"]], showscale: false, showlegend: true },
    ...model.stations.map((set) => ({ type: "scatter3d", ...set, name: `Stations of ${set.name}`, mode: "markers",
      marker: { size: 1.2, color: "#555" }, hoverinfo: "skip" })),
    { type: "scatter3d", ...targets, mode: "text", text: targets.x.map((_, rank) => `${rank + 1}`), hoverinfo: "skip",
      z: targets.z.map(() => model.edges[2].at(-1)), textfont: { size: 16 }, error_z: { type: "data", symmetric: false,
        array: targets.z.map(() => 0), arrayminus: targets.z.map((z) => model.edges[2].at(-1) - z), color: "#333", thickness: 1 } },
    ...(arrows.x.length ? [{ type: "cone", ...arrows, anchor: "tail", sizeref: 0.7, colorscale: [[0, "#111"], [1, "#111"]],
      showscale: false, showlegend: true, hoverinfo: "skip" }] : [])];
  // The axes keep their true proportions, scaled so that the longest fills the view.
  const tops = [...model.stations, ...model.planned].map((set) => set.z.reduce((a, b) => Math.max(a, b)));
  const ends = model.edges.map((edges, a) => [edges[0], Math.max(edges.at(-1), ...(a === 2 ? tops : []))]);
  const sizes = ends.map(([low, high]) => high - low), [x, y, z] = sizes.map((size) => (1.7 * size) / Math.max(...sizes));
  const scene = { aspectmode: "manual", aspectratio: { x, y, z }, camera: { eye: { x: 0.8, y: -1.9, z: 1.4 }, center: { x: 0, y: 0, z: -0.35 } } };
  AXES.forEach((axis, a) => (scene[`${axis}axis`] = { title: { text: TITLES[a] }, range: [ends[a][0] - 0.02 * sizes[a], ends[a][1] + 0.02 * sizes[a]],
    tickformat: "~f", nticks: a < 2 ? 6 : 3, tickfont: { size: 10 } }));
  return Plotly.react("scene", traces, { scene, uirevision: 1, margin: { l: 0, r: 0, t: 0, b: 0 }, legend: { x: 0, y: 1, tracegroupgap: 0 } },
    { ...options("resetCameraLastSave3d"), scrollZoom: true });
}

function moveTo(place) {
  place.forEach((value, axis) => {
    if (value !== undefined) sliders[axis].value = model.edges[axis].slice(1).filter((edge) => edge < value).length;
  });
  return drawSlices();
}

function visit(number, place) {
  if (+element("view").value !== number) element("view").value = number, drawMap(), drawScene();
  moveTo(place);
  element("explorer").scrollIntoView();
}

async function start() {
  sliders.forEach((slider, axis) => Object.assign(slider, { max: centres[axis].length - 1, oninput: drawSlices }));
  element("field").onchange = () => (drawSlices(), drawScene());
  element("view").onchange = () => (drawMap(), moveTo(view().start), drawScene());
  document.querySelectorAll("[data-place]").forEach((button) =>
    (button.onclick = () => visit(+(button.dataset.view ?? element("view").value), JSON.parse(button.dataset.place))));
  await Promise.all([drawMap(), moveTo(view().start)]);
  element("map").on("plotly_click", ({ points: [point] }) => {
    const depth = point.data.name === "targets" ? view().targets.z[point.pointNumber] : undefined;
    visit(+element("view").value, [point.x, point.y, depth]);
  });
  SLICES.forEach(([id, across, up]) => element(id).on("plotly_click", ({ points: [point] }) =>
    moveTo(Object.assign([], { [across]: point.x, [up]: point.y }))));
  // Without a graphics card the 3D view takes seconds, so the rest is painted first.
  await new Promise((go) => setTimeout(go, 50));
  await drawScene();
  document.body.dataset.ready = "yes";
}
start();
