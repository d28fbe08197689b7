// The hits so far. One page of them is in the document at a time, so their number does not matter.

import { $, html, number } from "./dom.js";
import { drawDiagram, drawHit, identity } from "./drawing.js";

const PAGE = 25, MOST_LISTED_QUERIES = 2000;
const evalue = (value) => (value === 0 ? "0" : value < 0.001 ? value.toExponential(0) : value.toPrecision(2));
// A title, a hit's value, and how to show it. Without the last it is text.
const COLUMNS = {
  query: ["Query", (hit) => hit.query],
  target: ["Target", (hit) => hit.target],
  description: ["Description", (hit) => hit.description],
  strand: ["Strand", (hit) => hit.strand],
  start: ["Start", (hit) => hit.target_start + 1, number],
  end: ["End", (hit) => hit.target_end, number],
  identity: ["Identity", identity, (value) => `${value.toFixed(1)}%`],
  cover: ["Query cover", (hit) => (100 * (hit.query_end - hit.query_start)) / hit.query_length, (value) => `${Math.round(value)}%`],
  bits: ["Bits", (hit) => hit.bit_score, (value) => value.toFixed(1)],
  evalue: ["E-value", (hit) => hit.evalue, evalue],
  exons: ["Exons", (hit) => hit.exons.length, number],
  score: ["Score", (hit) => hit.score, number],
  edits: ["Edits", (hit) => hit.edits, number],
  size: ["Size", (hit) => hit.target_end - hit.target_start, number],
  sequence: ["Letters", (hit) => hit.sequence],
};
const BY_KIND = {
  search: "identity cover bits evalue", splice: "identity cover exons score", match: "identity edits", pcr: "size edits", motif: "edits sequence",
};

// Any other field of the daemon's is shown under its own name.
function columnOf({ name, type }) {
  if (type === "integer" || type === "real") return [name, (hit) => hit[name], (value) => (Number.isInteger(value) ? number(value) : value?.toPrecision(3) ?? "")];
  return [name, (hit) => (type === "list" ? JSON.stringify(hit[name]) : hit[name] ?? "")];
}

export class HitTable {
  constructor(kind, hasStrands, added) {
    this.columns = `query target description ${hasStrands ? "strand " : ""}start end ${BY_KIND[kind]}`.split(" ");
    for (const field of added) {
      COLUMNS[field.name] ??= columnOf(field);
      if (!this.columns.includes(field.name)) this.columns.push(field.name);
    }
    Object.assign(this, { kind, hasStrands, hits: [], byQuery: new Map(), page: 0, order: null, opened: null });
    $("#query").replaceChildren(html("option", { value: "" }, "All"));
    $("#query").onchange = () => this.show({ page: 0 });
    $("#previous").onclick = () => this.show({ page: this.page - 1 });
    $("#next").onclick = () => this.show({ page: this.page + 1 });
    this.show();
  }

  add(hits) {
    for (const hit of hits) {
      if (!this.byQuery.has(hit.query)) {
        this.byQuery.set(hit.query, []);
        if (this.byQuery.size <= MOST_LISTED_QUERIES) $("#query").append(html("option", { value: hit.query }, hit.query));
      }
      hit.ofProteins = !this.hasStrands || Boolean(hit.target_frame);
      hit.number = this.hits.push(hit);
      this.byQuery.get(hit.query).push(hit);
    }
  }

  sorted() {
    const hits = this.byQuery.get($("#query").value) ?? this.hits;
    if (!this.order) return hits;
    const value = COLUMNS[this.order.column][1], keyed = hits.map((hit) => [value(hit), hit]);
    return keyed.sort(([one], [other]) => this.order.sign * ((one > other) - (one < other))).map(([, hit]) => hit);
  }

  show(changes = {}) {
    Object.assign(this, changes);
    $("#hits").hidden = $("#tools").hidden = !this.hits.length;
    $("#query-field").hidden = this.byQuery.size < 2;
    if (!this.hits.length) return;
    const focused = document.activeElement?.id, hits = this.sorted(), first = this.page * PAGE, page = hits.slice(first, first + PAGE);
    const wanted = { query: this.byQuery.size > 1, description: innerWidth >= 600 && page.some((hit) => hit.description) };
    const columns = this.columns.filter((column) => wanted[column] ?? true);
    $("thead").replaceChildren(html("tr", {}, ...columns.map((column) => this.heading(column))));
    $("tbody").replaceChildren(...page.flatMap((hit) => this.rows(hit, columns)));
    $("nav").hidden = hits.length <= PAGE;
    $("#shown").textContent = `${number(first + 1)} to ${number(first + page.length)} of ${number(hits.length)}`;
    $("#previous").disabled = !first;
    $("#next").disabled = first + PAGE >= hits.length;
    $("figure").hidden = this.kind === "motif";
    const drawn = page.includes(this.opened) ? this.opened : page[0];
    if (this.kind !== "motif") drawDiagram($("figure"), this.byQuery.get(drawn.query), (hit) => this.reveal(hit));
    if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
  }

  reveal(hit) {
    this.show({ opened: hit, page: Math.floor(this.sorted().indexOf(hit) / PAGE) });
    $(`#hit${hit.number}`).focus();
  }

  heading(column) {
    const sign = this.order?.column === column ? this.order.sign : 0;
    const click = () => this.show({ page: 0, order: sign < 0 ? null : { column, sign: sign ? -1 : 1 } });
    const state = { scope: "col", class: COLUMNS[column][2] ? "" : "text", "aria-sort": ["descending", "none", "ascending"][sign + 1] };
    return html("th", state, html("button", { type: "button", class: "link", id: `by-${column}`, click }, COLUMNS[column][0]));
  }

  rows(hit, columns) {
    const open = hit === this.opened, toggle = { type: "button", class: "link", id: `hit${hit.number}`, "aria-expanded": open };
    const cells = columns.map((column) => {
      const [, value, shown] = COLUMNS[column];
      if (shown) return html("td", {}, shown(value(hit)));
      return html("td", { class: "text", title: value(hit) }, column === "target" ? html("button", toggle, hit.target) : value(hit));
    });
    const row = html("tr", { class: "summary", click: () => this.show({ opened: open ? null : hit }) }, ...cells);
    if (!open) return [row];
    return [row, html("tr", { class: "detail" }, html("td", { colspan: columns.length }, drawHit(hit, innerWidth < 600)))];
  }
}
