import sharp from 'sharp';

const [CELL, PICTURE, COLUMNS] = [136, 112, 13];

/** Writes the pictures on a chequered ground, each above its name. A failure's name is red. */
export async function writeSheet(path, cells) {
  const place = (index) => ({
    left: (index % COLUMNS) * CELL + 8,
    top: Math.floor(index / COLUMNS) * CELL + 4,
  });
  const labels = cells.map(({ name, failed }, index) => {
    const { left, top } = place(index);
    const text = name.slice(-24).replace(/[<&]/g, '?');
    return `<rect x="${left}" y="${top}" width="${PICTURE}" height="${PICTURE}" fill="url(#ground)"/>
      <text x="${left}" y="${top + PICTURE + 12}" fill="${failed ? 'red' : 'black'}">${text}</text>`;
  });
  const page = `<svg xmlns="http://www.w3.org/2000/svg" width="${COLUMNS * CELL}"
    height="${Math.ceil(cells.length / COLUMNS) * CELL}" font-family="sans-serif" font-size="9">
    <pattern id="ground" width="16" height="16" patternUnits="userSpaceOnUse">
      <path d="M0 0h8v16h8V8H0z" fill="#ccc"/></pattern>
    <rect width="100%" height="100%" fill="#fff"/>${labels.join('')}</svg>`;
  const layers = [];
  for (const [index, { picture }] of cells.entries()) {
    if (!picture) continue;
    const input = await sharp(picture).resize(PICTURE, PICTURE, { fit: 'inside' }).png().toBuffer();
    layers.push({ input, ...place(index) });
  }
  await sharp(Buffer.from(page)).composite(layers).png().toFile(path);
}
