import sharp from 'sharp';

const WIDTH = 2400;
const HEIGHT = 1350;
const RIDGES = ['#c98a9c', '#a3729b', '#785a90', '#4f447c', '#30305f', '#1b1f42'];
/** What each ridge fades into at its foot. */
const MISTS = ['#f7b39a', '#f7b39a', '#c98a9c', '#a3729b', '#785a90', '#10132c'];

type Random = () => number;

function seeded(seed: number): Random {
  let state = seed;
  return () => {
    state = (state * 48_271) % 2_147_483_647;
    return state / 2_147_483_647;
  };
}

/** Heights across the picture by midpoint displacement: each pass halves the steps and the jitter. */
function skyline(random: Random, base: number, relief: number): number[] {
  let heights = Array.from({ length: 7 }, () => base + (random() - 0.5) * relief * 2);
  for (let jitter = relief * 0.9; heights.length < 700; jitter *= 0.5) {
    heights = heights.flatMap((height, index, all) => {
      const next = all[index + 1];
      return next === undefined ? [height] : [height, (height + next) / 2 + (random() - 0.5) * jitter];
    });
  }
  return heights;
}

function pine(x: number, y: number, height: number): string {
  const tiers = Array.from({ length: 6 }, (_, tier) => {
    const top = y - height + (tier * height) / 7.5;
    const spread = height * (0.06 + tier * 0.03);
    return `M${x},${top}l${spread},${height * 0.3}h${-2 * spread}z`;
  });
  return `${tiers.join('')}M${x - 2},${y - 9}h4v40h-4z`;
}

function ridge(random: Random, colour: string, depth: number): string {
  const base = 690 + depth * 105;
  const heights = skyline(random, base, 135 - depth * 17);
  const points = heights.map((y, index) => [(index * WIDTH) / (heights.length - 1), y] as const);
  const trees = points
    .filter(([x]) => depth > 2 && random() < 0.3 * Math.sin(x / 260 + depth * 2) + 0.1)
    .map(([x, y]) => pine(x, y + 8, (depth - 2) ** 1.5 * (14 + random() * 18)));
  return `
    <linearGradient id="mist${depth}" gradientUnits="userSpaceOnUse" x2="0" y1="${base - 60}" y2="${base + 260}">
      <stop stop-color="${colour}"/><stop offset="1" stop-color="${MISTS[depth]}"/>
    </linearGradient>
    <g fill="url(#mist${depth})"><path d="M0,${HEIGHT}L${points.join('L')}V${HEIGHT}z"/><path d="${trees.join('')}"/></g>`;
}

function sky(random: Random): string {
  const stars = Array.from({ length: 260 }, () => {
    const y = random() ** 1.6 * 460;
    return `<circle cx="${random() * WIDTH}" cy="${y}" r="${0.7 + random() * 1.5}" opacity="${random() * (1 - y / 460)}"/>`;
  });
  const clouds = Array.from(
    { length: 16 },
    () =>
      `<ellipse cx="${random() * WIDTH}" cy="${330 + random() * 260}" rx="${160 + random() * 300}" ry="${5 + random() * 11}"/>`,
  );
  return `
    <linearGradient id="sky" x2="0" y2="0.58">
      <stop stop-color="#141a45"/><stop offset="0.38" stop-color="#433a7e"/>
      <stop offset="0.7" stop-color="#c46c8b"/><stop offset="1" stop-color="#ffc48e"/>
    </linearGradient>
    <radialGradient id="glow">
      <stop stop-color="#ffe3ae" stop-opacity="0.95"/><stop offset="0.3" stop-color="#ffab84" stop-opacity="0.4"/>
      <stop offset="1" stop-color="#ff8f80" stop-opacity="0"/>
    </radialGradient>
    <filter id="soft" y="-50%" height="200%"><feGaussianBlur stdDeviation="26 6"/></filter>
    <rect width="${WIDTH}" height="${HEIGHT}" fill="url(#sky)"/>
    <g fill="#fff">${stars.join('')}</g>
    <ellipse cx="1720" cy="600" rx="950" ry="560" fill="url(#glow)"/>
    <circle cx="1720" cy="570" r="84" fill="#fff3d6"/>
    <g fill="#ffc7b0" opacity="0.3" filter="url(#soft)">${clouds.join('')}</g>`;
}

/** Mountains at dusk as a 2,400 px JPEG, different for each seed. `public/background.jpg` is seed 11. */
export function paintLandscape(seed: number): Promise<Buffer> {
  const random = seeded(seed);
  const layers = [sky(random), ...RIDGES.map((colour, depth) => ridge(random, colour, depth))];
  const svg = `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${HEIGHT}">${layers.join('')}</svg>`;
  return sharp(Buffer.from(svg)).jpeg({ quality: 90, mozjpeg: true, chromaSubsampling: '4:4:4' }).toBuffer();
}
