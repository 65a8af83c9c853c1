import sharp from 'sharp';
import { NOT_FOUND, type Resource, type StandIn, startStandIn } from './loopback.ts';

export interface Site extends StandIn {
  name: string;
  /** How the site publishes its icon. */
  note: string;
}

interface SitePlan {
  name: string;
  note: string;
  head: string;
  files: Record<string, Resource>;
}

function drawing(colour: string, shapes: string): string {
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 32 32" width="256" height="256">
    <rect width="32" height="32" rx="7" fill="${colour}"/><g fill="#fff">${shapes}</g></svg>`;
}

async function png(svg: string, size: number): Promise<Resource & { body: Buffer }> {
  return { type: 'image/png', body: await sharp(Buffer.from(svg)).resize(size).png().toBuffer() };
}

/** An ICO file whose one entry is a PNG. */
async function ico(svg: string, size: number): Promise<Resource> {
  const { body } = await png(svg, size);
  const header = Buffer.from([0, 0, 1, 0, 1, 0, size, size, 0, 0, 1, 0, 32, 0, 0, 0, 0, 0, 22, 0, 0, 0]);
  header.writeUInt32LE(body.length, 14);
  return { type: 'image/x-icon', body: Buffer.concat([header, body]) };
}

async function planSites(): Promise<SitePlan[]> {
  const peaks = drawing('#0f8a6a', '<path d="M4 24 13 9l5.5 9 3-4L28 24z"/>');
  const sail = drawing('#2563d9', '<path d="M17 5v15H7zM19 10l6 10h-6zM6 22h20l-3 4H9z"/>');
  const cup = drawing(
    '#d9572b',
    '<path d="M7 10h16v2h1a3.5 3.5 0 0 1 0 7h-1.3A8 8 0 0 1 7 17zM7 26h16v1.5H7z"/>',
  );
  const moon = drawing('#6d44c9', '<path d="M15 6a10 10 0 1 0 11 12A8.5 8.5 0 0 1 15 6z"/>');
  const manifest = { icons: [{ src: 'moon-192.png', sizes: '192x192', type: 'image/png' }] };
  return [
    {
      name: 'Trail notes',
      note: 'SVG icon',
      head: '<link rel="icon" type="image/svg+xml" href="/peaks.svg">',
      files: { '/peaks.svg': { type: 'image/svg+xml', body: peaks } },
    },
    {
      name: 'Harbour times',
      note: 'Only /favicon.ico',
      head: '',
      files: { '/favicon.ico': await ico(sail, 64) },
    },
    {
      name: 'Corner café',
      note: 'Apple touch icon',
      head: '<link rel="apple-touch-icon" sizes="180x180" href="touch.png">',
      files: { '/touch.png': await png(cup, 180) },
    },
    {
      name: 'Night sky',
      note: 'Web manifest',
      head: '<link rel="manifest" href="/app/manifest.json">',
      files: {
        '/app/manifest.json': { type: 'application/manifest+json', body: JSON.stringify(manifest) },
        '/app/moon-192.png': await png(moon, 192),
      },
    },
    { name: 'Plain page', note: 'No icon, so a tile', head: '', files: {} },
  ];
}

/** Small web sites, each on its own port and each with another kind of icon. */
export async function startSites(): Promise<Site[]> {
  const start = async ({ name, note, head, files }: SitePlan) => {
    const body = `<!doctype html><html lang="en"><head><meta charset="utf-8"><title>${name}</title>${head}</head>
      <body><h1>${name}</h1><p>A sample site for Postern's demo.</p></body></html>`;
    const home = { type: 'text/html; charset=utf-8', body };
    const server = await startStandIn(({ pathname }) =>
      pathname === '/' ? home : (files[pathname] ?? NOT_FOUND),
    );
    return { ...server, name, note };
  };
  return Promise.all((await planSites()).map(start));
}
