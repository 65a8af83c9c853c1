import sharp from 'sharp';

/** Name, price, glaze, backdrop, and the outline of the piece's right half from its rim down. */
const PIECES = [
  ['Tall vase', 48, '#3f6f8f', '#dfe8ec', 'h34c0 70 96 110 96 230 0 80-50 130-70 160H400', 130],
  ['Breakfast bowl', 22, '#c4643a', '#f4e3d3', 'h210c0 110-80 170-130 180v20H400', 320],
  ['Moon jar', 86, '#e9e2d4', '#9aa893', 'h70v24c150 50 150 260 10 316H400', 180],
  ['Beaker', 16, '#5d7d5a', '#e6ead9', 'h110l-22 250q-2 20-24 20H400', 250],
  ['Oil bottle', 34, '#d3a13b', '#f5ecd2', 'h26v110c0 50 84 60 84 130v140q0 20-20 20H400', 120],
  ['Planter', 29, '#7b4a5c', '#efdfe2', 'h170v50h-16l-34 210H400', 260],
] as const;

export const createProducts = () =>
  PIECES.map(([name, price], index) => ({ id: index + 1, name, price, picture: `${index + 1}.jpg` }));

export async function drawPiece(id: number): Promise<Buffer | undefined> {
  const piece = PIECES[id - 1];
  if (!piece) return undefined;
  const [, , glaze, backdrop, outline, top] = piece;
  const half = `<path d="M399 ${top}h1${outline}h-1z"/>`;
  const shape = `${half}<g transform="matrix(-1 0 0 1 800 0)">${half}</g>`;
  const svg = `<svg xmlns="http://www.w3.org/2000/svg" width="1200" height="900" viewBox="0 0 800 600">
    <radialGradient id="light" gradientUnits="userSpaceOnUse" cx="340" cy="330" r="260">
      <stop stop-color="#fff" stop-opacity=".35"/><stop offset=".4" stop-color="#fff" stop-opacity="0"/>
      <stop offset="1" stop-opacity=".35"/></radialGradient>
    <mask id="piece"><g fill="#fff">${shape}</g></mask>
    <rect width="800" height="600" fill="${backdrop}"/><rect y="470" width="800" height="130" opacity=".07"/>
    <ellipse cx="420" cy="520" rx="150" ry="14" opacity=".14"/>
    <g mask="url(#piece)"><rect width="800" height="600" fill="${glaze}"/>
    <rect y="486" width="800" height="40" fill="#d8c3a5"/><rect width="800" height="600" fill="url(#light)"/></g></svg>`;
  return sharp(Buffer.from(svg)).jpeg({ quality: 92 }).toBuffer();
}
