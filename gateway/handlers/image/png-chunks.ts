const SIGNATURE_LENGTH = 8;

/** Yields a PNG's chunks. `whole` is the chunk with its length, type and checksum. */
function* pngChunks(png: Buffer) {
  for (let at = SIGNATURE_LENGTH; at + 12 <= png.length; at += 12 + png.readUInt32BE(at)) {
    const whole = png.subarray(at, at + 12 + png.readUInt32BE(at));
    yield { type: whole.toString('latin1', 4, 8), data: whole.subarray(8, -4), whole };
  }
}

/** The chunks before the pixels, by type. */
export function pngHeader(png: Buffer): Map<string, Buffer> {
  const found = new Map<string, Buffer>();
  let count = 0;
  for (const { type, data } of pngChunks(png)) {
    if (type === 'IDAT' || ++count > 100) break;
    found.set(type, data);
  }
  return found;
}

/** Strips a PNG down to the chunks that make up its pixels. */
export function barePng(png: Buffer): Buffer {
  const kept = [png.subarray(0, SIGNATURE_LENGTH)];
  for (const { type, whole } of pngChunks(png)) {
    if (/^(IHDR|PLTE|tRNS|IDAT|IEND)$/.test(type)) kept.push(whole);
    if (type === 'IEND') break;
  }
  return Buffer.concat(kept);
}
