// The diagram of hits along their query, and one hit's alignment.

import { counted, html, number, svg } from "./dom.js";

// Related proteins are far less alike than related DNA.
const GRADES = { dna: [95, 80, 60, 0], protein: [80, 50, 35, 0] };
const MOST_DRAWN = 150, MOST_LANES = 18, LANE = 11, MOST_LINES = 4000;

export const identity = (hit) => (100 * hit.matches) / (hit.matches + hit.mismatches + hit.gaps);
const grades = (hit) => GRADES[hit.ofProteins ? "protein" : "dna"];
const grade = (hit) => `grade${grades(hit).findIndex((least) => identity(hit) >= least)}`;
const percent = (share) => `${100 * share}%`;

function axis(start, end, narrow) {
  const rough = Math.max((end - start) / (narrow ? 3 : 9), 1), unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => unit * factor >= rough);
  const marks = [svg("line", { class: "axis", x2: "100%", y1: 20, y2: 20 })];
  for (let at = Math.ceil(start / step) * step; at <= end; at += step) {
    const share = (at - start) / (end - start), x = percent(share);
    const anchor = share < 0.04 ? "start" : share > 0.96 ? "end" : "middle";
    marks.push(svg("line", { class: "axis", x1: x, x2: x, y1: 15, y2: 20 }));
    marks.push(svg("text", { x, y: 10, "text-anchor": anchor }, number(at)));
  }
  return marks;
}

// Boxes for exons, on a line that stands for what lies between them.
function track(hit, spans, start, end, y, events = {}) {
  const x = (position) => percent((position - start) / (end - start));
  const [left, right] = [Math.min(...spans.flat()), Math.max(...spans.flat())];
  const boxes = spans.map(([from, to]) =>
    svg("rect", { x: x(from), y, rx: 2, height: 9, width: percent(Math.max((to - from) / (end - start), 0.003)) }));
  const title = svg("title", {}, `${hit.target}, ${identity(hit).toFixed(1)}% identical`);
  const line = svg("line", { x1: x(left), x2: x(right), y1: y + 4.5, y2: y + 4.5 });
  return svg("g", { class: `hit ${grade(hit)}`, ...events }, title, line, ...boxes);
}

export function drawDiagram(figure, hits, onChoose) {
  const length = Math.max(hits[0].query_length, 1), lanes = [], tracks = [];
  for (const hit of hits.slice(0, MOST_DRAWN)) {
    const clashes = (other) => other.query_start <= hit.query_end && hit.query_start <= other.query_end;
    let lane = lanes.findIndex((others) => !others.some(clashes));
    if (lane < 0 && lanes.length < MOST_LANES) lane = lanes.push([]) - 1;
    if (lane < 0) continue;
    lanes[lane].push(hit);
    const spans = hit.exons.map((exon) => exon.slice(0, 2));
    tracks.push(track(hit, spans, 0, length, 27 + LANE * lane, { click: () => onChoose(hit) }));
  }
  const which = tracks.length < hits.length ? `The best ${tracks.length} hits` : "Hits";
  const label = `${which} along ${hits[0].query}`;
  const size = { height: 28 + LANE * lanes.length, role: "img", "aria-label": label };
  figure.firstElementChild.replaceChildren(svg("svg", size, ...axis(0, length, figure.clientWidth < 600), ...tracks));
  const legend = grades(hits[0]).map((least, at) => html("span", {}, html("i", { class: `grade${at}` }), least ? `≥ ${least}%` : "less"));
  figure.lastElementChild.replaceChildren(`${label}, by identity:`, ...legend);
}

function coloured(line, start, kinds) {
  const parts = [line.slice(0, start)];
  for (let at = 0, end; at < kinds.length; at = end) {
    for (end = at; kinds[end] === kinds[at]; ) end++;
    const letters = line.slice(start + at, start + end);
    parts.push(kinds[at] === "same" ? letters : html("mark", { class: kinds[at] }, letters));
  }
  return [...parts, `${line.slice(start + kinds.length)}\n`];
}

function alignment(drawing) {
  const all = drawing.trimEnd().split("\n"), lines = all.slice(0, MOST_LINES);
  const text = html("pre", { tabindex: 0, "aria-label": "Alignment" });
  for (let at = 0; at < lines.length; at++) {
    const found = /^( {2}query +\d+ )(\S+)/.exec(lines[at]);
    if (!found || at + 2 >= lines.length) {
      text.append(`${lines[at]}\n`);
      continue;
    }
    const [upper, marks, lower] = lines.slice(at, at + 3), start = found[1].length;
    const kinds = [...found[2]].map((letter, column) =>
      letter === "-" || lower[start + column] === "-" ? "gap" : ({ "|": "same", "+": "similar" }[marks[start + column]] ?? "other"));
    text.append(...coloured(upper, start, kinds), `${marks}\n`, ...coloured(lower, start, kinds));
    at += 2;
  }
  if (all.length > lines.length) text.append("\nThe rest is in the download, as pairwise.");
  return text;
}

export function drawHit(hit, narrow) {
  const parts = [alignment(hit.drawing)];
  if (hit.exons.length > 1) {
    const { target_start: start, target_end: end } = hit, label = `${counted(hit.exons.length, "part")} along ${hit.target}`;
    const exons = track(hit, hit.exons.map((exon) => exon.slice(2)), start, end, 27);
    parts.unshift(svg("svg", { height: 40, role: "img", "aria-label": label }, ...axis(start, end, narrow), exons));
  }
  return html("div", {}, ...parts);
}
