import sharp from 'sharp';

export interface Product {
  id: string;
  name: string;
  price: number;
  picture: string;
}

/** A `drawing` has the outline of the piece's right half, from its rim at `top` down to its foot. */
const PIECES = [
  {
    id: 'tall-vase',
    name: 'Tall vase',
    price: 48,
    details: {
      story: 'Thrown in two parts and joined at the shoulder, then dipped in a deep cobalt glaze.',
      care: 'Rinse it by hand. It holds water without a liner.',
      inStock: 5,
    },
    drawing: {
      glaze: '#3f6f8f',
      backdrop: '#dfe8ec',
      top: 130,
      outline: 'h34c0 70 96 110 96 230 0 80-50 130-70 160H400',
    },
  },
  {
    id: 'breakfast-bowl',
    name: 'Breakfast bowl',
    price: 22,
    details: {
      story: 'Wide enough for porridge and fruit, with an iron glaze that darkens where it pools.',
      care: 'It can go in the dishwasher and the microwave.',
      inStock: 8,
    },
    drawing: { glaze: '#c4643a', backdrop: '#f4e3d3', top: 320, outline: 'h210c0 110-80 170-130 180v20H400' },
  },
  {
    id: 'moon-jar',
    name: 'Moon jar',
    price: 86,
    details: {
      story: 'Two bowls joined rim to rim and fired twice, so no two jars are quite the same shape.',
      care: 'Wash it by hand in warm water, and keep it out of the oven.',
      inStock: 11,
    },
    drawing: { glaze: '#e9e2d4', backdrop: '#9aa893', top: 180, outline: 'h70v24c150 50 150 260 10 316H400' },
  },
  {
    id: 'beaker',
    name: 'Beaker',
    price: 16,
    details: {
      story: 'A cup with no handle, in an ash glaze that stops just short of the foot.',
      care: 'It can go in the dishwasher and the microwave.',
      inStock: 14,
    },
    drawing: { glaze: '#5d7d5a', backdrop: '#e6ead9', top: 250, outline: 'h110l-22 250q-2 20-24 20H400' },
  },
  {
    id: 'oil-bottle',
    name: 'Oil bottle',
    price: 34,
    details: {
      story: 'A narrow neck for a slow pour, glazed inside and out in honey yellow.',
      care: 'Rinse it with hot water, and let it dry upside down.',
      inStock: 17,
    },
    drawing: {
      glaze: '#d3a13b',
      backdrop: '#f5ecd2',
      top: 120,
      outline: 'h26v110c0 50 84 60 84 130v140q0 20-20 20H400',
    },
  },
  {
    id: 'planter',
    name: 'Planter',
    price: 29,
    details: {
      story: 'Thick walls and a hole for drainage, under a glaze the colour of plums.',
      care: 'Wipe it clean, and bring it indoors before a frost.',
      inStock: 20,
    },
    drawing: { glaze: '#7b4a5c', backdrop: '#efdfe2', top: 260, outline: 'h170v50h-16l-34 210H400' },
  },
];

const pieceOf = (id: string) => PIECES.find((piece) => piece.id === id);

export function createProducts(): Product[] {
  return PIECES.map(({ id, name, price }) => ({ id, name, price, picture: `${id}.jpg` }));
}

export const detailsOf = (id: string) => pieceOf(id)?.details;

export async function drawPiece(id: string): Promise<Buffer | undefined> {
  const piece = pieceOf(id);
  if (!piece) return undefined;
  const { glaze, backdrop, outline, top } = piece.drawing;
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
