// Draws the classes and their properties as a class diagram, in the colours of their sources.

import { Graph, layout } from "../vendor/dagre.js";
import { address, navigate } from "./address.js";
import { count, empty, fill, h, menu, sourceBadge, sourceClass, svg } from "./dom.js";
import { sparqlName } from "./names.js";
import { labelsOf, project, sourcesOf } from "./project.js";
import { detailsHref } from "./results.js";
import { UNCLASSIFIED, neighbors, schema, sourcesBehind } from "./schema.js";

/** @typedef {import("./project.js").Entity} Entity */
/** @typedef {import("./schema.js").Schema} Schema */
/** @typedef {{x: number, y: number}} Point */
/** @typedef {{width: number, height: number, element: SVGElement}} Shape */

/** A larger ontology starts with one class and its neighbours, of which this many are drawn. */
const MOST_CLASSES = 40;
/** Laying out more classes than this would block the page for long. */
const MOST_AT_ONCE = 300;
/** A box that is not the focus lists at most this many properties, and so does an arrow. */
const MOST_LINES = 12;
/** A diagram starts shrunk to fit its place, unless that takes a smaller scale than this. */
const LEAST_SCALE = 0.45;
const [LINE, HEAD, PADDING, DOT] = [19, 30, 10, 11];

const ruler = document.createElement("canvas").getContext("2d");

/**
 * @param {string} text
 * @param {boolean} [isBold]
 */
function widthOf(text, isBold) {
  if (!ruler) return 8 * text.length;
  ruler.font = `${isBold ? 600 : 400} 13px system-ui, sans-serif`;
  return Math.ceil(ruler.measureText(text).width);
}

/**
 * Shortens an IRI that has no prefix to its last segment, since the whole would not fit in a box.
 * @param {Entity} entity
 */
function caption({ iri }) {
  return iri ? sparqlName(iri).replace(/^<.*[/#]([^/#]+)>$/, "…$1") : "No known class";
}

/**
 * Makes a link to an entity's details, whose tooltip names its sources.
 * @param {Entity} entity
 * @param {string[]} sources
 * @param {SVGElement[]} children
 */
function link(entity, sources, children) {
  if (entity === UNCLASSIFIED) return svg("g", { class: "unmapped" }, children);
  const origin = sources.length > 0 ? `from ${sources.join(", ")}` : "no mapping";
  const title = svg("title", {}, [entity.iri, ...labelsOf(entity).slice(0, 1), origin].join("\n"));
  const attributes = { href: detailsHref(entity.iri), class: sources.length > 0 ? "" : "unmapped", "aria-label": `${caption(entity)}, ${origin}` };
  return svg("a", attributes, title, children);
}

/**
 * Lists properties, each after a dot for each of its sources.
 * @param {Entity[]} properties
 * @param {number} most
 * @param {Entity[]} [loops] Those of the properties that lead from a class to itself.
 * @returns {Shape}
 */
function propertyList(properties, most, loops = []) {
  /** @param {Entity} property */
  const textOf = (property) => caption(property) + (loops.includes(property) ? " ↻" : "");
  const shown = properties.length > most ? properties.slice(0, most - 1) : properties;
  const rest = shown.length < properties.length ? `and ${properties.length - shown.length} more` : "";
  const sources = shown.map(sourcesBehind);
  const indent = DOT * Math.max(1, ...sources.map(({ length }) => length)) + 2;
  const lines = shown.map((property, row) => {
    const y = LINE * (row + 0.5);
    const dots = sources[row].map((source, index) => svg("circle", { cx: DOT * index + 4, cy: y, r: 4, class: sourceClass(source) }));
    return link(property, sources[row], [...dots, svg("text", { x: indent, y }, textOf(property))]);
  });
  if (rest) lines.push(svg("text", { x: indent, y: LINE * (shown.length + 0.5), class: "more" }, rest));
  const width = indent + Math.max(...[rest, ...shown.map(textOf)].map((text) => widthOf(text)));
  return { width, height: LINE * lines.length, element: svg("g", {}, lines) };
}

/**
 * Draws a class. Its head has a stripe for each of its sources.
 * @param {Entity} entity
 * @param {Entity[]} attributes
 * @param {Entity[]} loops
 * @param {boolean} isFocus
 * @returns {Shape}
 */
function box(entity, attributes, loops, isFocus) {
  const [list, sources] = [propertyList([...loops, ...attributes], isFocus ? Infinity : MOST_LINES, loops), sourcesBehind(entity)];
  const width = Math.max(widthOf(caption(entity), true), list.width) + 2 * PADDING;
  const height = HEAD + (list.height && list.height + 8);
  const stripes = sources.map((source, index) => {
    const share = { x: (width * index) / sources.length, width: width / sources.length };
    return svg("g", { class: sourceClass(source) }, svg("rect", { ...share, height: HEAD, class: "tint" }), svg("rect", { ...share, height: 4 }));
  });
  const name = svg("text", { x: width / 2, y: HEAD / 2 + 2, class: "name" }, caption(entity));
  list.element.setAttribute("transform", `translate(${PADDING} ${HEAD + 4})`);
  const frame = svg("rect", { width, height, class: "frame" });
  const element = svg("g", { class: isFocus ? "class focus" : "class" }, frame, link(entity, sources, [...stripes, name]), list.element);
  return { width, height, element };
}

/**
 * Writes a path through the first and last points, with curves that the others pull on.
 * @param {Point[]} points
 */
function curve([first, ...others]) {
  const segments = others.slice(0, -1).map(({ x, y }, index) => {
    const [before, next] = [others[index - 1] ?? first, others[index + 1]];
    return `L${(before.x + x) / 2},${(before.y + y) / 2} Q${x},${y} ${(x + next.x) / 2},${(y + next.y) / 2}`;
  });
  return `M${first.x},${first.y} ${segments.join(" ")} L${others.at(-1)?.x},${others.at(-1)?.y}`;
}

/**
 * @param {Shape} shape
 * @param {Point} center
 */
function placed({ width, height, element }, { x, y }) {
  return svg("g", { transform: `translate(${Math.round(x - width / 2)} ${Math.round(y - height / 2)})` }, element);
}

function arrowheads() {
  const marker = { viewBox: "-1 -1 12 12", refX: 10, refY: 5, markerUnits: "userSpaceOnUse", orient: "auto-start-reverse" };
  return svg(
    "defs",
    {},
    svg("marker", { ...marker, id: "hollow", markerWidth: 14, markerHeight: 14 }, svg("path", { d: "M0,0 L10,5 L0,10 Z" })),
    svg("marker", { ...marker, id: "solid", markerWidth: 10, markerHeight: 10 }, svg("path", { d: "M0,0 L10,5 L0,10 Z" })),
  );
}

/**
 * @param {Schema} schema
 * @param {Entity[]} classes
 * @param {Entity | undefined} focus With a focus, only the edges that touch it are drawn.
 */
function draw({ attributes, associations, generalizations, degrees }, classes, focus) {
  const graph = new Graph({ multigraph: true });
  // A focus has many neighbours, which fit better in a column than in a row.
  graph.setGraph({ rankdir: focus ? "LR" : "TB", nodesep: focus ? 14 : 24, ranksep: 56, edgesep: 16, marginx: 16, marginy: 16 });
  const ids = new Map(classes.map((entity, index) => [entity, `c${index}`]));
  for (const [entity, id] of ids) {
    // An edge from a box to itself is listed in the box, since dagre gives it no usable path.
    const loops = associations.find(({ from, to }) => from === entity && to === entity)?.properties ?? [];
    graph.setNode(id, box(entity, attributes.get(entity) ?? [], loops, entity === focus));
  }
  /** @type {(from: Entity, to: Entity, kind: string, label: () => object) => void} */
  const addEdge = (from, to, kind, label) => {
    const [tail, head] = [ids.get(from), ids.get(to)];
    if (tail && head && tail !== head && (!focus || from === focus || to === focus)) graph.setEdge(tail, head, label(), kind);
  };
  // A generalization is laid out from the superclass, so that this comes first.
  for (const { from, to } of generalizations) addEdge(to, from, "generalization", () => ({}));
  for (const { from, to, properties } of associations) {
    const label = () => ({ ...propertyList(properties, MOST_LINES), labelpos: "c" });
    // Fewer edges cross if all are laid out from the end that has more of them.
    if (!focus && (degrees.get(to) ?? 0) > (degrees.get(from) ?? 0)) addEdge(to, from, "association reversed", label);
    else addEdge(from, to, "association", label);
  }
  layout(graph);

  const edges = graph.edges().map((edge) => ({ kind: edge.name ?? "", label: graph.edge(edge) }));
  const paths = edges.map(({ kind, label }) => svg("path", { d: curve(label.points), class: kind }));
  const labels = edges.flatMap(({ label }) => {
    label.element?.prepend(svg("rect", { x: -3, width: label.width + 6, height: label.height, class: "ground" }));
    return label.element ? placed(label, label) : [];
  });
  const boxes = graph.nodes().map((id) => placed(graph.node(id), graph.node(id)));
  const { width, height } = graph.graph();
  const attributesOfSvg = { class: "diagram", width, height, viewBox: `0 0 ${width} ${height}`, role: "group", "aria-label": "Classes and properties" };
  return svg("svg", attributesOfSvg, arrowheads(), paths, labels, boxes);
}

/**
 * Returns the class in the middle, or nothing if all classes are drawn.
 * @param {Schema} schema
 */
function chooseFocus({ degrees }) {
  const classes = [...project.classes.values()];
  const named = project.classes.get(address.focus ?? "");
  if (named || classes.length <= (address.focus === "*" ? MOST_AT_ONCE : MOST_CLASSES)) return named;
  return classes.sort((a, b) => (degrees.get(b) ?? 0) - (degrees.get(a) ?? 0))[0];
}

/** @param {HTMLElement} page */
export function showDiagram(page) {
  const whole = schema();
  if (whole.attributes.size === 0) return fill(page, empty("The project has no class or property."));
  const focus = chooseFocus(whole);
  const around = focus ? neighbors(whole, focus) : [];
  const picture = draw(whole, focus ? [focus, ...around.slice(0, MOST_CLASSES)] : [...whole.attributes.keys()], focus);

  /** @type {[string, string][]} */
  const options = [...project.classes.values()].map((entity) => [entity.iri, caption(entity)]);
  if (project.classes.size <= MOST_AT_ONCE) options.unshift(["*", "All classes"]);
  const fit = h("button", { ariaPressed: "false" }, "Fit");
  fit.onclick = () => (fit.ariaPressed = String(picture.classList.toggle("fitted")));
  const bar = h(
    "div",
    { className: "bar" },
    menu("Show", options, focus?.iri ?? "*", (iri) => navigate({ ...address, focus: iri })),
    fit,
    around.length > MOST_CLASSES && h("span", { className: "quiet" }, `${count(around.length - MOST_CLASSES, "more neighbour")} not drawn`),
    h("div", { className: "row legend", role: "group", ariaLabel: "Sources" }, sourcesOf([...project.classes.values(), ...project.properties.values()]).map(sourceBadge)),
  );
  const canvas = h("div", { className: "scroll canvas" }, picture);
  fill(page, bar, canvas);
  const scale = Math.min(canvas.clientWidth / canvas.scrollWidth, canvas.clientHeight / canvas.scrollHeight);
  if (scale < 1 && scale >= LEAST_SCALE) fit.click();
  (picture.querySelector(".focus") ?? picture).scrollIntoView({ block: "center", inline: "center" });
}
