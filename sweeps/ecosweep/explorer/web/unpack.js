"use strict";
// Reads what packing.py writes.

function decoded(text) {
  if (Uint8Array.fromBase64) return Uint8Array.fromBase64(text);
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  return bytes;
}

async function inflated(text) {
  const stream = new Response(decoded(text)).body.pipeThrough(new DecompressionStream("deflate"));
  return new Response(stream).arrayBuffer();
}

const unpackText = async (text) => new TextDecoder().decode(await inflated(text));
const unpackFloats = async (text) => new Float64Array(await inflated(text));

/** `count` rows of integers. */
async function unpackSeries(text, count) {
  const bytes = new Uint8Array(await inflated(text));
  const length = (bytes.length / count - 1) / 4;
  return Array.from({ length: count }, (_, number) => {
    const first = number * (4 * length + 1) + 1;
    const row = new Int32Array(length);
    for (let i = 0, at = first; i < length; i++, at++) {
      const low = bytes[at] | (bytes[at + length] << 8);
      const folded = low | (bytes[at + 2 * length] << 16) | (bytes[at + 3 * length] << 24);
      row[i] = (folded >>> 1) ^ -(folded & 1);
    }
    for (let order = bytes[first - 1]; order > 0; order--) {
      for (let i = 1; i < length; i++) row[i] += row[i - 1];
    }
    return row;
  });
}

function fromDecimal(code, { digits, decades }) {
  if (code === 0 || code === 1) return code ? NaN : 0;
  const least = 10 ** (digits - 1);
  const rank = Math.abs(code) - 2;
  const power = Math.floor(rank / (9 * least)) - decades - digits + 1;
  return Math.sign(code) * Number(`${least + (rank % (9 * least))}e${power}`);
}

const fromGrains = (code, { grain, noShare }) => (code === noShare ? NaN : code * grain);
