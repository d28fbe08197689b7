// The form, and a search from its start to its download.

import * as api from "./api.js";
import { $, counted, html, number } from "./dom.js";
import { EXAMPLES } from "./examples.js";
import { HitTable } from "./table.js";

const MOST_HITS = 100_000, MOST_NOTICES = 100, REDRAW_MS = 250;
const SEQUENCES = ["Sequences", "Paste FASTA, FASTQ, GenBank, a table, or sequences one a line"];
const PROMPTS = { pcr: ["Primers", "A pair a line: name forward reverse"], motif: ["Patterns", "One a line, such as N-{P}-[ST]-{P}"] };

const form = $("#form"), kind = () => form.elements.kind.value;
const database = () => served.find(({ name }) => name === $("#database").value);
let served = [], output = { formats: [], fields: [] }, added = [], running = null, asked = null;

function showError(error) {
  $("#error").hidden = !error;
  if (error?.status === 401) {
    $("#token-field").hidden = false;
    $("#token").focus();
  }
  const plainer = error?.status === 401 ? "This server wants its token." : error instanceof TypeError ? "The server does not answer." : null;
  $("#error").textContent = plainer ?? error?.message;
}

function fitForm() {
  const protein = database()?.type === "protein", file = $("#file").files[0];
  for (const radio of form.elements.kind) radio.disabled = protein && ["splice", "pcr"].includes(radio.value);
  if ($("#kinds :checked").disabled) form.elements.kind.value = "search";
  for (const label of form.querySelectorAll("[data-for]")) {
    label.hidden = label.control.disabled = !label.dataset.for.includes(kind()) || (protein && "dna" in label.dataset);
  }
  [$("#queries-label").textContent, $("#queries").placeholder] = PROMPTS[kind()] ?? SEQUENCES;
  $("#queries").hidden = Boolean(file);
  $("#chosen-file").hidden = !file;
  $("#chosen-file span").textContent = file && `${file.name}, ${number(file.size)} bytes`;
}

async function loadDatabases() {
  try {
    [served, output] = await Promise.all([api.databases(), api.output()]);
    $("#format").replaceChildren(...output.formats.filter(({ verbs }) => !verbs.length).map(({ name }) => html("option", {}, name)));
    const described = ({ name, type, letters }) => `${name} (${number(letters)} ${type === "dna" ? "bases" : "residues"})`;
    $("#database").replaceChildren(...served.map((one) => html("option", { value: one.name }, described(one))));
    showError(null);
  } catch (error) {
    showError(error);
    if (error.status === 503) setTimeout(loadDatabases, 1000);
  }
  fitForm();
}

async function question() {
  const options = {}, file = $("#file").files[0];
  for (const field of form.querySelectorAll("[data-for] > :enabled")) {
    const value = { checkbox: field.checked, number: field.valueAsNumber }[field.type] ?? field.value.trim();
    if (value !== "") options[field.name] = value;
  }
  const queries = file ? { file: await api.inBase64(file) } : { queries: $("#queries").value };
  return { kind: kind(), body: { database: $("#database").value, options, ...queries } };
}

function showNotices(notices) {
  const refused = notices.filter((notice) => notice.kind === "refused").length;
  $("#notices").hidden = !notices.length;
  $("#notices").open ||= refused > 0;
  $("#notices summary").textContent = counted(notices.length, "note") + (refused ? `; ${number(refused)} not searched` : "");
  $("#notices ul").replaceChildren(...notices.slice(0, MOST_NOTICES).map((notice) => html("li", {}, notice.message)));
}

async function whileRunning(work) {
  running?.abort();
  const mine = (running = new AbortController());
  $("#cancel").hidden = false;
  showError(null);
  try {
    await work(mine);
  } catch (error) {
    if (!mine.signal.aborted) showError(error);
  }
  mine.abort();
  if (running !== mine) return;
  if (document.activeElement === $("#cancel")) $("#run").focus();
  $("#cancel").hidden = true;
}

async function search(mine) {
  const fields = output.fields.filter(({ verbs }) => !verbs.length || verbs.includes(kind()));
  added = added.filter((field) => fields.includes(field));
  const table = new HitTable(kind(), database()?.type === "dna", added), notices = [], started = performance.now();
  const others = fields.filter(({ name }) => name !== "drawing" && !table.columns.includes(name));
  $("#add-column").replaceChildren(html("option", { value: "" }, "Add a column"), ...others.map(({ name, help }) => html("option", { title: help }, name)));
  const columns = ["std", "description", ...added.map(({ name }) => name)];
  let ending = null, drawn = -1;
  const redraw = () => {
    if (running !== mine) return;
    const hits = counted(table.hits.length, "hit");
    $("#status").textContent = ending ? ending(hits) : `Searching… ${hits}`;
    if (drawn !== (drawn = table.hits.length)) table.show(drawn === 1 && ending ? { opened: table.hits[0] } : {});
    showNotices(notices);
  };
  const timer = setInterval(redraw, REDRAW_MS);
  $("#results").hidden = $("#notices").open = false;
  redraw();
  try {
    asked = await question();
    for await (const { hits, notice } of api.search(asked.kind, { ...asked.body, columns, drawn: true }, mine.signal)) {
      if (hits) table.add(hits);
      if (notice) notices.push(notice);
      if (table.hits.length >= MOST_HITS) break;
    }
    const seconds = ((performance.now() - started) / 1000).toFixed(2);
    ending = (hits) => (table.hits.length >= MOST_HITS ? `The first ${hits}; a download has all` : `${hits} in ${seconds} s`);
  } catch (error) {
    ending = (hits) => `${mine.signal.aborted ? "Cancelled" : "Failed"} after ${hits}`;
    if (running === mine) $("#results").hidden = !mine.signal.aborted && !table.hits.length;
    throw error;
  } finally {
    clearInterval(timer);
    redraw();
  }
}

async function download(mine) {
  const format = $("#format").value, parts = [];
  for await (const { hits, text } of api.search(asked.kind, { ...asked.body, format }, mine.signal)) {
    parts.push(hits?.map((hit) => `${JSON.stringify(hit)}\n`).join("") ?? text ?? "");
  }
  const [suffix = ".txt"] = output.formats.find(({ name }) => name === format).suffixes;
  const href = URL.createObjectURL(new Blob(parts, { type: "text/plain" }));
  html("a", { href, download: `seqtrawl-${asked.kind}${suffix}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function forgetFile() {
  $("#file").value = "";
  fitForm();
}

form.onchange = fitForm;
form.onsubmit = async (event) => {
  event.preventDefault();
  if (!served.length) await loadDatabases();
  if (served.length) whileRunning(search);
};
document.onkeydown = (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) form.requestSubmit();
  if (event.key === "Escape") running?.abort();
};
$("#cancel").onclick = () => running.abort();
$("#download").onclick = () => whileRunning(download);
$("#upload").onclick = () => $("#file").click();
$("#chosen-file button").onclick = forgetFile;
$("#token").onchange = loadDatabases;
$("#example").onclick = () => {
  forgetFile();
  if (database()) $("#queries").value = EXAMPLES[kind()](database().example);
  $("#queries").scrollTop = 0;
};
$("#add-column").onchange = (event) => {
  added.push(output.fields.find(({ name }) => name === event.target.value));
  whileRunning(search);
};
loadDatabases();
