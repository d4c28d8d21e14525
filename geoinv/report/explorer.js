// The report's map, linked slices and 3D view. explorer.py prepares the numbers.
"use strict";
const element = (id) => document.getElementById(id);
const model = JSON.parse(element("model").textContent);
const AXES = ["x", "y", "z"];
const TITLES = ["Easting (m)", "Northing (m)", "Elevation (m)"];
const PLACES = ["Section at easting", "Section at northing", "Plan at elevation"];
const SLICES = [
  { id: "plan", across: 0, up: 1, normal: 2 },
  { id: "east", across: 0, up: 2, normal: 1 },
  { id: "north", across: 1, up: 2, normal: 0 },
].filter(({ across, up }) => !model.profile || (across === model.profile.axis && up === 2));
const MAP = { id: "map", across: 0, up: 1, normal: 2 };
const BLUE_RED = [[0, "#2166ac"], [0.25, "#92c5de"], [0.5, "#f7f7f7"], [0.75, "#f4a582"], [1, "#b2182b"]];
const FADING = [[0, "rgba(255,255,255,0.75)"], [1, "rgba(255,255,255,0)"]];
// This grey shows on the darkest and on the palest colours of a slice.
const DRILLED = "#777";
const PLANNED = "#e6007e";
const AIR = 65535;
// The names of more holes than this would hide the model.
const MOST_NAMES = 30;
// Each kind of target has a shape and a colour of its own.
const TARGET_STYLES = [["diamond", "#ff8c1a"], ["square", "#4dc3ff"], ["triangle-up", "#ffffff"], ["star", "#7dff7d"], ["hexagon", "#ffb3e6"]];
const DEPTHS = [[0, "#ffffd9"], [0.35, "#7fcdbb"], [0.7, "#1d91c0"], [1, "#081d58"]];
// In milliseconds. A click waits so long, in case it is the first half of a double one.
const DOUBLE_CLICK = 300;

const centres = model.edges.map((edges) => edges.slice(1).map((edge, i) => (edge + edges[i]) / 2));
const sliders = AXES.map((axis) => element(`slider-${axis}`));
const options = (...buttons) => ({ responsive: true, displaylogo: false, modeBarButtons: [buttons] });
const FLAT = { ...options("zoom2d", "pan2d", "resetScale2d"), doubleClick: "reset", doubleClickDelay: DOUBLE_CLICK };
const metres = (value) => value.toFixed(model.decimals);
const plain = (colour) => [[0, colour], [1, colour]];
const currentCell = () => sliders.map((slider) => +slider.value);
const view = () => model.views[element("view").value];
const shownBase = () => model.bases[element("field").value.split("base-")[1]];
const showsRock = () => element("field").value === "rock" || Boolean(shownBase());
const ROCK = { key: "rock", title: "Likeliest rock", range: [-0.5, model.rocks.length - 0.5] };
const field = () => (showsRock() ? ROCK : view().fields[element("field").value]);
const isContrast = () => !showsRock() && field().range[0] < 0;
const targets = model.views.flatMap(({ targets: { x, y, z, numbers, kinds } }, view) =>
  numbers.map((number, n) => ({ number, kind: kinds[n], view, place: [x[n], y[n], z[n]] })));
const kinds = [...new Set(targets.map(({ kind }) => kind))];
const styleOf = (kind) => TARGET_STYLES[kinds.indexOf(kind) % TARGET_STYLES.length];
const namedPlace = (axis, key) => `${TITLES[axis].split(" ")[0]} %{${key}:.${model.decimals}f} m`;
// Names are escaped for Plotly. This makes plain text of them.
const unescaped = (text) => text.replaceAll("&lt;", "<").replaceAll("&gt;", ">").replaceAll("&amp;", "&");
// Plotly keeps a reader's zoom for as long as this stays the same.
let zoomRevision = 1;

// A profile's section shows everything where it lies along the strike from the line.
function inMesh(place) {
  if (!model.profile) return place;
  const { axis, origin, across } = model.profile;
  const moved = [...origin, ...place.slice(2)];
  moved[axis] += across[0] * (place[0] - origin[0]) + across[1] * (place[1] - origin[1]);
  return moved;
}

for (const set of [...model.drilled, ...model.planned, ...model.bases.map(({ picks }) => picks)]) {
  for (const part of [set, ...(set.logged ?? [])]) {
    const places = part.x.map((x, n) => inMesh([x, part.y[n]]));
    [part.x, part.y] = [0, 1].map((axis) => places.map((place) => place[axis]));
  }
}

// Return a function from a cell's three indices to its value, which is null in air.
function reader(key) {
  const array = model.arrays[key];
  array.numbers ??= new Uint16Array(Uint8Array.from(atob(array.codes), (c) => c.charCodeAt(0)).buffer);
  return ([i, j, k]) => {
    const code = array.numbers[(k * centres[1].length + j) * centres[0].length + i];
    return code === AIR ? null : array.low + array.step * code;
  };
}

function inWords(value, shown) {
  if (value === null) return "air";
  if (shown === ROCK) return model.rocks[Math.round(value)].name;
  if (shown.unit === "%") return `${Math.round(100 * value)}%`;
  return `${+value.toPrecision(3)} ${shown.unit}`;
}

function heatmap(read, { across, up }, shown, style) {
  const cell = currentCell();
  const z = centres[up].map((_, row) => centres[across].map((_, column) => {
    cell[across] = column;
    cell[up] = row;
    return read(cell);
  }));
  const trace = { type: "heatmap", x: model.edges[across], y: model.edges[up], z, hoverongaps: false, ...style };
  if (!shown) return { ...trace, hoverinfo: "skip" };
  const place = `${namedPlace(across, "x")}<br>${namedPlace(up, "y")}`;
  const text = z.map((row) => row.map((value) => inWords(value, shown)));
  return { ...trace, text, hovertemplate: `${place}<br>%{text}<extra></extra>` };
}

const depthOf = (base, level, i, j) => model.ground[j][i] - base[level][j][i];

// The base is an elevation, so its P90 is the shallow end of the range.
function depthInWords(base, i, j) {
  const [middle, least, most] = ["p50", "p90", "p10"].map((level) => metres(depthOf(base, level, i, j)));
  return `${middle} m deep (${least} to ${most} m)`;
}

const depthsOf = (base) => base.p50.map((row, j) => row.map((_, i) => depthOf(base, "p50", i, j)));

function depthMap(base) {
  const text = base.p50.map((row, j) => row.map((_, i) => `${base.name}: ${depthInWords(base, i, j)}`));
  return {
    type: "heatmap", x: model.edges[0], y: model.edges[1], z: depthsOf(base), text, zmin: 0, zmax: base.deepest, colorscale: DEPTHS,
    colorbar: { title: { text: "Median depth (m)", side: "right" }, thickness: 12 },
    hovertemplate: `${namedPlace(0, "x")}<br>${namedPlace(1, "y")}<br>%{text}<extra></extra>`,
  };
}

function colours(shown) {
  const [zmin, zmax] = shown.range;
  const colorbar = { title: { text: shown.title, side: "right" }, thickness: 12 };
  if (shown === ROCK) {
    const count = model.rocks.length;
    const colorscale = model.rocks.flatMap(({ colour }, n) => [[n / count, colour], [(n + 1) / count, colour]]);
    const ticks = { tickvals: model.rocks.map((_, n) => n), ticktext: model.rocks.map(({ name }) => name) };
    return { zmin, zmax, colorscale, colorbar: { ...colorbar, ...ticks } };
  }
  if (shown.unit === "%") colorbar.tickformat = ".0%";
  return { zmin, zmax, colorbar, colorscale: zmin < 0 ? BLUE_RED : "Viridis" };
}

function layout(title, { across, up }) {
  const axis = (a) => ({
    title: { text: TITLES[a], standoff: 6 }, tickformat: "~f", automargin: true,
    range: [...model.core[a]], constrain: "domain", showgrid: false, zeroline: false,
  });
  return {
    title: { text: title, font: { size: 14 } }, margin: { l: 10, r: 10, t: 34, b: 10 },
    xaxis: axis(across), yaxis: { ...axis(up), scaleanchor: "x", scaleratio: 1 / (model.profile?.stretch ?? 1) },
    plot_bgcolor: "#d9d9d9", showlegend: false, uirevision: zoomRevision,
  };
}

// Things are drawn whole on a plan, and on a section if they come within a cell of it.
function isNear({ normal }, along) {
  const at = +sliders[normal].value;
  const [low, high] = model.edges[normal].slice(at, at + 2);
  return normal === 2 || (Math.min(...along) < 2 * high - low && Math.max(...along) > 2 * low - high);
}

function holesNear(slice) {
  const near = (holes) => holes.filter((hole) => isNear(slice, hole[AXES[slice.normal]]));
  return [
    ...near(model.drilled).map((hole) => ({ hole, color: DRILLED })),
    ...near(model.planned).map((hole) => ({ hole, color: PLANNED })),
  ];
}

// The ends of each interval follow each other, and a gap parts one interval from the next.
const apart = (ends) => ends.flatMap((end, n) => (n % 2 ? [end, null] : [end]));

function holeTraces(slice) {
  const [across, up] = [AXES[slice.across], AXES[slice.up]];
  return holesNear(slice).flatMap(({ hole, color }) => {
    const logged = slice.normal === 2 ? [] : hole.logged ?? [];
    const path = {
      x: hole[across], y: hole[up], name: hole.name, hoverinfo: "name", mode: "lines+markers",
      line: logged.length ? { color: "#222", width: 9 } : { color }, marker: { size: [7], color, opacity: 1 },
    };
    return [path, ...logged.map((rock) => ({
      x: apart(rock[across]), y: apart(rock[up]), name: `${hole.name}: logged ${rock.name}`, hoverinfo: "name",
      hoverlabel: { namelength: -1 }, mode: "lines", line: { color: rock.colour, width: 6 },
    }))];
  });
}

function pickTraces(slice) {
  return model.bases.map(({ picks }) => {
    const near = (values) => values.filter((_, n) => isNear(slice, [picks[AXES[slice.normal]][n]]));
    return {
      x: near(picks[AXES[slice.across]]), y: near(picks[AXES[slice.up]]), text: near(picks.text), name: "picks", hoverinfo: "text",
      mode: "markers", marker: { size: 9, color: "white", line: { width: 2, color: "#222" } },
    };
  });
}

function baseTraces({ across, normal }) {
  if (normal === 2) return [];
  const at = +sliders[normal].value;
  const columns = centres[across].map((_, n) => (normal === 1 ? [n, at] : [at, n]));
  return model.bases.flatMap((base) => ["p10", "p50", "p90"].map((level) => ({
    x: centres[across], y: columns.map(([i, j]) => base[level][j][i]), mode: "lines",
    line: { color: "#222", width: level === "p50" ? 2 : 1, dash: level === "p50" ? "solid" : "dot" },
    text: columns.map(([i, j]) => `${base.name}: ${depthInWords(base, i, j)}`), hoverinfo: "text",
  })));
}

// What a plot marks. Each has a place, and where a click on it leads. The targets come first.
function marksOf(slice) {
  const holes = holesNear(slice).map(({ hole, color }) => ({
    text: color === PLANNED || model.drilled.length <= MOST_NAMES ? hole.name : "", place: AXES.map((axis) => hole[axis][0]),
    goal: { view: hole.view, place: hole.place ?? AXES.map((axis) => (hole[axis][0] + hole[axis].at(-1)) / 2) },
    style: { font: { size: 10, color }, arrowcolor: color, bgcolor: "rgba(255,255,255,0.85)" },
  }));
  const numbers = (slice === MAP ? targets : []).map((target) => ({
    text: String(target.number), place: target.place, goal: target,
    style: { font: { size: 12, color: "#111" }, arrowcolor: "white", bgcolor: styleOf(target.kind)[1], bordercolor: "#333" },
  }));
  return [...numbers, ...holes];
}

// Return the marks that the reader's zoom leaves in view, each with its pixel within the plot's frame.
function marksInView(slice) {
  const { xaxis, yaxis } = element(slice.id)._fullLayout;
  return marksOf(slice)
    .map((mark) => ({ ...mark, pixel: [xaxis.l2p(mark.place[slice.across]), yaxis.l2p(mark.place[slice.up])] }))
    .filter(({ pixel: [x, y] }) => x > -1 && y > -1 && x < xaxis._length + 1 && y < yaxis._length + 1);
}

function drawLabels(slice) {
  const plot = element(slice.id);
  const marks = marksInView(slice);
  const named = marks.filter(({ text }) => text);
  const offsets = labelOffsets(named, marks.map(({ pixel }) => pixel), [plot._fullLayout.xaxis._length, plot._fullLayout.yaxis._length]);
  const annotations = named.map(({ text, place, style }, n) => ({
    x: place[slice.across], y: place[slice.up], text, ...offsets[n], ...style,
    arrowhead: 0, arrowwidth: 1, standoff: 4, captureevents: slice === MAP,
  }));
  plot.goals = named.map(({ goal }) => goal);
  return Plotly.relayout(plot, { annotations });
}

function targetTraces() {
  return kinds.map((kind) => {
    const ofKind = targets.filter((target) => target.kind === kind);
    const [symbol, color] = styleOf(kind);
    return {
      x: ofKind.map(({ place }) => place[0]), y: ofKind.map(({ place }) => place[1]), name: kind, showlegend: true,
      text: ofKind.map(({ number }) => `Target ${number}: ${kind}`), hoverinfo: "text",
      mode: "markers", marker: { symbol, color, size: 11, line: { width: 1, color: "#222" } },
    };
  });
}

function chanceMap() {
  const readers = model.views.map((other) => reader(other.fields.probability.key));
  const greatest = ([i, j]) => Math.max(...readers.flatMap((read) => centres[2].map((_, k) => read([i, j, k]))));
  const shown = { title: "Greatest probability in the column", unit: "%", range: [0, 1] };
  return heatmap(greatest, MAP, shown, colours(shown));
}

function drawMap() {
  if (model.profile) return undefined;
  const base = model.seeksOre ? undefined : shownBase() ?? model.bases[0];
  const suspects = model.suspects.map(({ x, y, text }) => ({
    x, y, text, name: "suspects", mode: "markers", hoverinfo: "text", marker: { symbol: "x-thin", size: 5, line: { width: 1.2, color: "#ff5a36" } },
  }));
  const chances = model.views.length === 1 ? `Probability of ${view().condition}` : "Probability of any of the targets";
  const title = base ? `Depth to the base of ${base.cover}` : chances;
  const under = [base ? depthMap(base) : chanceMap(), ...suspects];
  const unlisted = (traces) => traces.map((trace) => ({ ...trace, showlegend: false }));
  const traces = [...unlisted(under), ...targetTraces(), ...unlisted([...holeTraces(MAP), ...pickTraces(MAP)])];
  const legend = { orientation: "h", x: 0, y: 0, yref: "container", yanchor: "bottom", itemclick: false, itemdoubleclick: false };
  const whole = { ...layout(title, MAP), showlegend: kinds.length > 1, legend, uirevision: 1 };
  return Plotly.react("map", traces, whole, FLAT).then(() => drawLabels(MAP));
}

function drawSlice(slice, place) {
  const { id, across, up, normal } = slice;
  const base = normal === 2 && shownBase();
  const traces = [base ? depthMap(base) : heatmap(reader(field().key), slice, field(), { ...colours(field()), showscale: slice === SLICES[0] })];
  if (element("field").value === "mean") {
    traces.push(heatmap(reader(view().resolved), slice, null, { colorscale: FADING, zmin: 0, zmax: model.clear, showscale: false }));
  }
  const line = { type: "line", line: { color: isContrast() || showsRock() ? "#444" : "white", width: 1, dash: "dot" } };
  const shapes = [
    { ...line, x0: place[across], x1: place[across], yref: "y domain", y0: 0, y1: 1 },
    { ...line, y0: place[up], y1: place[up], xref: "x domain", x0: 0, x1: 1 },
  ];
  const where = model.profile ? "Section across the strike" : `${PLACES[normal]} ${metres(place[normal])} m`;
  const title = base ? `Depth to the base of ${base.cover}` : where;
  traces.push(...baseTraces(slice), ...holeTraces(slice), ...pickTraces(slice));
  return Plotly.react(id, traces, { ...layout(title, slice), shapes }, FLAT).then(() => drawLabels(slice));
}

const placeInWords = (place) => place.filter((_, axis) => axis !== 1 - model.profile?.axis).map(metres).join(", ");

function drawSlices() {
  const place = currentCell().map((index, axis) => centres[axis][index]);
  const [i, j] = currentCell();
  const ofCell = `At ${placeInWords(place)} m: ${inWords(reader(field().key)(currentCell()), field())}`;
  const ofBases = model.bases.map((base) => `${base.name}: ${depthInWords(base, i, j)}`);
  const words = shownBase() ? [`At ${placeInWords(place.slice(0, 2))} m`, ...ofBases] : [ofCell, ...ofBases];
  element("readout").textContent = unescaped(words.join(". "));
  return Promise.all(SLICES.map((slice) => drawSlice(slice, place)));
}

// The outer faces of the cells whose value passes a test.
function shell(key, test, style) {
  const read = reader(key);
  const mesh = { x: [], y: [], z: [], i: [], j: [], k: [] };
  const passes = (cell) => cell.every((index, axis) => index in centres[axis]) && read(cell) !== null && test(read(cell));
  const addFace = (cell, axis, side) => {
    const first = mesh.x.length;
    for (const steps of [[side, 0, 0], [side, 1, 0], [side, 1, 1], [side, 0, 1]]) {
      AXES.forEach((name, a) => mesh[name].push(model.edges[a][cell[a] + steps[(a - axis + 3) % 3]]));
    }
    mesh.i.push(first, first);
    mesh.j.push(first + 1, first + 2);
    mesh.k.push(first + 2, first + 3);
  };
  centres[2].forEach((_, k) => centres[1].forEach((_, j) => centres[0].forEach((_, i) => {
    if (!passes([i, j, k])) return;
    for (const axis of [0, 1, 2]) {
      for (const side of [0, 1]) {
        const neighbour = [i, j, k].map((index, a) => (a === axis ? index + 2 * side - 1 : index));
        if (!passes(neighbour)) addFace([i, j, k], axis, side);
      }
    }
  })));
  const lighting = { ambient: 0.6, specular: 0, facenormalsepsilon: 0 };
  return { type: "mesh3d", ...mesh, flatshading: true, showlegend: true, hoverinfo: "name", lighting, ...style };
}

function bodies() {
  if (showsRock()) {
    // A cover would hide all else. Its base stands for it.
    return model.rocks.flatMap(({ name, colour, isCover }, n) => {
      const style = { uid: `rock${n}`, name, color: colour };
      return n && !isCover ? [shell("rock", (label) => Math.round(label) === n, style)] : [];
    });
  }
  if (!model.seeksOre && model.bases.length) return [];
  const { threshold, beyond, fields } = view();
  if (isContrast()) {
    const name = `${element("field").selectedOptions[0].text}: ${beyond}`;
    const isOre = (value) => (threshold < 0 ? value < threshold : value > threshold);
    return [shell(field().key, isOre, { uid: "contrast", name, color: "#d6604d" })];
  }
  const others = model.views.flatMap((other, n) => {
    if (other === view() || !other.targets.x.length) return [];
    const style = { uid: `other${n}`, name: `Over 50% of ${other.condition}`, color: "#5b9bd5" };
    return [shell(other.fields.probability.key, (chance) => chance > 0.5, style)];
  });
  return [
    shell(fields.probability.key, (chance) => chance > 0.5, { uid: "likely", name: "Probability over 50%", color: "#e8a200" }),
    shell(fields.probability.key, (chance) => chance > 0.25, { uid: "possible", name: "Probability over 25%", color: "#f5d76e", opacity: 0.15 }),
    ...others,
  ];
}

function holesInScene(holes, group, color) {
  return holes.map(({ x, y, z, name }, n) => ({
    type: "scatter3d", x, y, z, uid: `${group[0]}hole${n}`, name: group, legendgroup: group, showlegend: n === 0,
    text: x.map((_, point) => (point || holes.length > MOST_NAMES ? "" : name)), hovertext: name, hoverinfo: "text",
    mode: "lines+text", textfont: { size: 10, color }, line: { color, width: 6 },
  }));
}

function surroundings() {
  const top = model.edges[2].at(-1);
  const surface = (uid, name, z, colour, opacity) => ({
    type: "surface", uid, name, x: centres[0], y: centres[1], z, opacity,
    colorscale: plain(colour), hoverinfo: "skip", showscale: false, showlegend: true,
  });
  const [x, y, z, numbers] = [...AXES, "numbers"].map((key) => model.views.flatMap(({ targets }) => targets[key]));
  const stems = { type: "data", symmetric: false, array: z.map(() => 0), arrayminus: z.map((elevation) => top - elevation), color: "#333", thickness: 1 };
  const traces = [
    ...holesInScene(model.drilled, "Drilled holes", DRILLED),
    ...holesInScene(model.planned, "Planned holes", PLANNED),
    surface("ground", "Ground", model.ground, "tan", 0.2),
    ...model.bases.map((base, n) => ({
      ...surface(`base${n}`, base.name, base.p50, "", model.seeksOre ? 0.5 : 1),
      surfacecolor: depthsOf(base), colorscale: DEPTHS, cmin: 0, cmax: base.deepest,
    })),
    ...model.stations.map((set, n) => ({
      type: "scatter3d", ...set, uid: `stations${n}`, name: `Stations of ${set.name}`,
      mode: "markers", marker: { size: 1.2, color: "#555" }, hoverinfo: "skip",
    })),
    { type: "scatter3d", uid: "targets", name: "Targets", showlegend: x.length > 0, x, y, z: z.map(() => top), mode: "text", text: numbers.map(String),
      textfont: { size: 16 }, hoverinfo: "skip", error_z: stems },
  ];
  const { arrows } = view();
  if (arrows.x.length) {
    traces.push({ type: "cone", ...arrows, uid: "arrows", anchor: "tail", sizeref: 0.7, colorscale: plain("#111"),
      showscale: false, showlegend: true, hoverinfo: "skip" });
  }
  return traces;
}

function sceneLayout() {
  const highest = [...model.stations, ...model.planned].map((set) => set.z.reduce((a, b) => Math.max(a, b)));
  const ends = model.core.map(([low, high], a) => [low, a === 2 ? Math.max(high, ...highest) : high]);
  const sizes = ends.map(([low, high]) => high - low);
  // The axes keep their true proportions. The longest fills the view, be the window wide or narrow.
  const { clientWidth, clientHeight } = element("scene");
  const longest = Math.min(1.7, (0.95 * clientWidth) / clientHeight);
  const [x, y, z] = sizes.map((size) => (longest * size) / Math.max(...sizes));
  const camera = { eye: { x: 0.8, y: -1.9, z: 1.4 }, center: { x: 0, y: 0, z: -0.25 } };
  const scene = { aspectmode: "manual", aspectratio: { x, y, z }, camera };
  AXES.forEach((axis, a) => {
    const range = [ends[a][0] - 0.02 * sizes[a], ends[a][1] + 0.02 * sizes[a]];
    scene[`${axis}axis`] = { title: { text: TITLES[a] }, range, tickformat: "~f", nticks: a < 2 ? 6 : 3, tickfont: { size: 10 } };
  });
  const legend = { x: 0, y: 1, tracegroupgap: 0, bgcolor: "rgba(255,255,255,0.6)" };
  return { scene, legend, uirevision: 1, margin: { l: 0, r: 0, t: 0, b: 0 } };
}

// Browsers leave a live 3D view blank on paper, so a picture of it is kept ready.
async function photographScene() {
  const { clientWidth: width, clientHeight: height } = element("scene");
  try {
    element("scene-picture").src = await Plotly.toImage("scene", { width, height, format: "png" });
  } catch {
    element("scene-picture").alt = "This browser has no WebGL, and so cannot draw the 3D view.";
  }
}

let photographer;
function photographSoon() {
  clearTimeout(photographer);
  photographer = setTimeout(photographScene, 800);
}

// By uid, whether the reader has hidden a layer. Plotly forgets that of one that leaves the view.
const isHidden = new Map();

function drawScene() {
  for (const { uid, visible } of element("scene").data ?? []) isHidden.set(uid, visible === "legendonly");
  const traces = [...bodies(), ...surroundings()];
  for (const trace of traces) trace.visible = isHidden.get(trace.uid) ? "legendonly" : true;
  const config = { ...options("resetCameraLastSave3d"), scrollZoom: true };
  return Plotly.react("scene", traces, sceneLayout(), config);
}

function redrawScene() {
  if (!model.profile) drawScene().then(photographSoon);
}

function moveTo(place) {
  place.forEach((value, axis) => {
    sliders[axis].value = model.edges[axis].slice(1).filter((edge) => edge < value).length;
  });
  return drawSlices();
}

// Go to a place that may lie outside the reader's zoom.
function jumpTo(place) {
  zoomRevision += 1;
  return moveTo(inMesh(place));
}

function visit(number, place) {
  if (number !== undefined && +element("view").value !== +number) {
    element("view").value = number;
    drawMap();
    redrawScene();
  }
  jumpTo(place);
  element("explorer").scrollIntoView();
}

// Return where the pointer is. Plotly's own event has the nearest point of a trace, such as a hole's end.
function pointed({ id, across, up }, { clientX, clientY }) {
  const { xaxis, yaxis } = element(id)._fullLayout;
  const { left, top } = element(id).getBoundingClientRect();
  const pixel = [clientX - left - xaxis._offset, clientY - top - yaxis._offset];
  const place = [];
  place[across] = xaxis.p2l(pixel[0]);
  place[up] = yaxis.p2l(pixel[1]);
  return { pixel, place };
}

function clickOnMap({ pixel, place }) {
  const distance = (mark) => Math.hypot(mark.pixel[0] - pixel[0], mark.pixel[1] - pixel[1]);
  const [mark] = marksInView(MAP).filter((other) => distance(other) <= MARK_REACH).sort((a, b) => Math.round((distance(a) - distance(b)) / 4));
  if (mark) visit(mark.goal.view, mark.goal.place);
  else visit(undefined, place);
}

// On paper a plot keeps its pixels. With a view box it shrinks whole, and none of it is covered.
function makeScalable(plot) {
  const { width, height } = plot._fullLayout;
  for (const picture of plot.querySelectorAll(".main-svg")) picture.setAttribute("viewBox", `0 0 ${width} ${height}`);
}

function listenTo(slice) {
  const plot = element(slice.id);
  let waiting;
  plot.on("plotly_click", ({ event }) => {
    const at = pointed(slice, event);
    clearTimeout(waiting);
    if (event.detail > 1) return;
    waiting = setTimeout(() => (slice === MAP ? clickOnMap(at) : moveTo(at.place)), DOUBLE_CLICK);
  });
  plot.on("plotly_doubleclick", () => clearTimeout(waiting));
  plot.on("plotly_clickannotation", ({ index }) => visit(plot.goals[index].view, plot.goals[index].place));
  plot.on("plotly_relayout", (changes) => "annotations" in changes || drawLabels(slice));
  plot.on("plotly_afterplot", () => makeScalable(plot));
  makeScalable(plot);
}

function listenToControls() {
  sliders.forEach((slider, axis) => Object.assign(slider, { max: centres[axis].length - 1, oninput: drawSlices }));
  element("field").onchange = () => {
    if (!model.seeksOre) drawMap();
    drawSlices();
    redrawScene();
  };
  element("view").onchange = () => {
    drawMap();
    jumpTo(view().start);
    redrawScene();
  };
  for (const button of document.querySelectorAll("[data-place]")) {
    button.onclick = () => visit(button.dataset.view, JSON.parse(button.dataset.place));
  }
}

async function start() {
  listenToControls();
  await Promise.all([drawMap(), moveTo(inMesh(view().start))]);
  SLICES.forEach(listenTo);
  if (model.profile) return;
  listenTo(MAP);
  // Without a graphics card the 3D view takes seconds, so the rest is painted first.
  await new Promise((go) => setTimeout(go, 50));
  await drawScene();
  await photographScene();
  element("scene").on("plotly_relayout", photographSoon);
  element("scene").on("plotly_restyle", photographSoon);
}
start().then(() => (document.body.dataset.ready = "yes"));
