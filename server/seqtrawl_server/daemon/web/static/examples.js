// An example for each kind of search, made from a stretch of the database so that it has a hit.

const COMPLEMENTS = { A: "T", C: "G", G: "C", T: "A" };
const turned = (bases) => [...bases].reverse().map((base) => COMPLEMENTS[base] ?? "N").join("");
const fasta = (name, letters) => `>${name}\n${letters.match(/.{1,80}/g).join("\n")}\n`;
const changed = (letters, every) =>
  [...letters].map((letter, at) => (at % every === every - 1 ? (letter === "A" ? "G" : "A") : letter)).join("");

function spliced(bases) {
  const exons = [];
  for (let start = 0; start < bases.length; ) {
    const end = bases.indexOf("GT", start + 130);
    const next = end < 0 ? -1 : bases.indexOf("AG", end + 200);
    exons.push(bases.slice(start, end < 0 ? undefined : end));
    start = next < 0 || next + 60 > bases.length ? bases.length : next + 2;
  }
  return exons.join("");
}

export const EXAMPLES = {
  search: (letters) => fasta("example", changed(letters.slice(0, 180) + letters.slice(184, 320), 13)),
  splice: (letters) => fasta("transcript", spliced(letters)),
  match: (letters) => fasta("probe", changed(letters.slice(0, 22), 15)),
  pcr: (letters) => `pair ${letters.slice(0, 20)} ${turned(letters.slice(0, 400).slice(-20))}\n`,
  motif: (letters) => `${letters.slice(0, 7)}.{2,6}${letters.slice(11, 17)}\n`,
};
