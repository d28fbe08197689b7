// The daemon's JSON API.

import { $ } from "./dom.js";

async function request(path, settings = {}) {
  const token = $("#token").value.trim();
  const headers = { "content-type": "application/json", ...(token && { authorization: `Bearer ${token}` }) };
  const response = await fetch(`api/${path}`, { ...settings, headers });
  if (response.ok) return response;
  const { error } = await response.json().catch(() => ({ error: response.statusText }));
  throw Object.assign(new Error(error), { status: response.status });
}

export async function databases() {
  return (await (await request("databases")).json()).databases;
}

export async function output() {
  return (await request("output")).json();
}

// Yields each line's object. An answer is whole only if its last line says so.
export async function* search(kind, body, signal) {
  const response = await request(kind, { method: "POST", body: JSON.stringify(body), signal });
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = "", part; !(part = await reader.read()).done; ) {
    const lines = part.value.split("\n");
    lines[0] = rest + lines[0];
    rest = lines.pop();
    for (const event of lines.map((line) => JSON.parse(line))) {
      if (event.error) throw new Error(event.error);
      if (event.done) return;
      yield event;
    }
  }
  throw new Error("The connection broke before the last hit.");
}

export async function inBase64(file) {
  const [first, second] = new Uint8Array(await file.slice(0, 2).arrayBuffer());
  if (first === 0x1f && second === 0x8b) {
    file = await new Response(file.stream().pipeThrough(new DecompressionStream("gzip"))).blob();
  }
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(reader.result.split(",")[1] ?? "");
    reader.onerror = () => reject(reader.error);
    reader.readAsDataURL(file);
  });
}
