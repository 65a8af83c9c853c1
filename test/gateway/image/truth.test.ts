import sharp from 'sharp';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import * as picture from '../../../gateway/handlers/image/picture.ts';
import { CHROMIUM, launchBrowser } from '../../support/browser.ts';
import { startGateway } from '../../support/gateway.ts';
import { startUpstream } from '../../support/http.ts';
import {
  BLUE,
  expectColour,
  GREEN,
  look,
  paint,
  photo,
  quarters,
  RED,
  solid,
  svg,
  YELLOW,
} from './pictures.ts';

const files = new Map();
let origin, gateway;

beforeAll(async () => {
  origin = await startUpstream((req, res) => {
    const file = files.get(req.url);
    return typeof file === 'function' ? file(req, res) : res.writeHead(file ? 200 : 404).end(file);
  });
  const image = `allow: ["127.0.0.1:${origin.port}"], widths: [40, 100]`;
  gateway = await startGateway(
    `version: 1
defaults: { timeout: 25s }
routes:
  image: { path: /image, image: { ${image}, allowPrivate: [127.0.0.1/32] } }
  spare: { path: /spare, cache: 30d, image: { ${image}, allowPrivate: [127.0.0.1/32], fallback: spare.png } }
  closed: { path: /closed, image: { ${image}, fallback: spare.png } }
  folder: { path: "/folder/[...file]", cache: 30d, image: { dir: ., widths: [40], fallback: spare.png } }
  signed: { path: "/signed/[...file]", signed: true, image: { dir: ., fallback: spare.png } }`,
    { files: { 'spare.png': await solid(YELLOW, 80).png().toBuffer() } },
  );
});
afterAll(() => Promise.all([gateway.close(), origin.close()]));

function ask(file, query = 'format=png', route = 'image') {
  const path = `/${files.size}`;
  files.set(path, file);
  return gateway.request(`/api/${route}?url=${origin.url}${path}&${query}`);
}

const styled = (css, attributes = '') =>
  svg(`<style>${css}</style><rect width="10" height="10" ${attributes}/>`);

/** An AVIF of 200,60,50 whose `nclx` box is given other primaries and another transfer. */
async function tagged(primaries, transfer) {
  const avif = await solid([200, 60, 50, 255], 32).removeAlpha().avif({ lossless: true }).toBuffer();
  const at = avif.indexOf('colrnclx');
  expect(at).toBeGreaterThan(0);
  avif.writeUInt16BE(primaries, at + 8);
  avif.writeUInt16BE(transfer, at + 10);
  return avif;
}

describe.skipIf(!CHROMIUM)('as Chromium shows it', () => {
  let browser;
  beforeAll(async () => {
    browser = await launchBrowser();
  });
  afterAll(() => browser?.close());

  async function expectAsBrowser(bytes, type) {
    const page = await browser.newPage();
    const seen = await page.evaluate(
      async (src) => {
        const image = Object.assign(new Image(), { src });
        await image.decode();
        const canvas = new OffscreenCanvas(10, 10).getContext('2d');
        canvas.drawImage(image, 0, 0, 10, 10);
        return [...canvas.getImageData(5, 5, 1, 1).data];
      },
      `data:${type};base64,${Buffer.from(bytes).toString('base64')}`,
    );
    await page.close();
    expect(seen.slice(0, 3)).not.toEqual([0, 0, 0]);
    expectColour((await look(await ask(bytes))).at(), seen, 4);
  }

  test.each([
    [':root{--ink:#00c800}rect{fill:var(--ink)}'],
    [
      ':root{--a:teal;--b:var(--a)}@media (prefers-color-scheme:dark){:root{--a:#fff}}rect{fill:var(--b, red)}',
    ],
    ['<![CDATA[svg > rect{fill:var(--unset, rgb(10, 90, 200))}]]>'],
    ['@media (prefers-color-scheme: light){rect{fill:orange}}'],
    ['rect{fill:light-dark(oklch(0.7 0.12 150), white)}'],
    ['rect{fill:color(display-p3 0.7 0.3 0.3)}'],
    ['svg{--ink:purple}', 'fill="var(--ink)"'],
    ['', 'style="--own: gold; fill: var(--own)"'],
  ])('an SVG with %s %s', (css, attributes) => expectAsBrowser(styled(css, attributes), 'image/svg+xml'));

  test.each([12, 9])('an AVIF with the primaries %i', async (primaries) =>
    expectAsBrowser(await tagged(primaries, 13), 'image/avif'),
  );
});

test.each([
  [styled('svg{rect{fill:red}}'), 'nested CSS'],
  [styled('@layer a{rect{fill:red}}'), 'at-rule'],
  [styled('rect{fill:color-mix(in srgb,red,blue)}'), 'color-mix()'],
  [styled(':root{--a:red}rect{--a:blue;fill:var(--a)}'), 'several values'],
  [styled(':root{--a:var(--a) var(--a)}rect{fill:var(--a)}'), 'refer to themselves'],
  [svg('<text y="9">🚀</text>'), 'emoji'],
  [svg('<text y="9">&#x1F680;</text>'), 'emoji'],
  [svg('<text y="9">&#x10FFF0;</text>'), 'no font'],
  [svg('<foreignObject><p xmlns="http://www.w3.org/1999/xhtml">Hi</p></foreignObject>'), 'HTML'],
])('what cannot be drawn is refused: %s', async (file, cause) => {
  expect((await ask(file)).json).toMatchObject({ status: 422, detail: expect.stringContaining(cause) });
});

const embedding = (bytes, type) =>
  svg(`<image width="10" height="10" href="data:${type};base64,${Buffer.from(bytes).toString('base64')}"/>`);

test.each(['webp', 'gif', 'avif', 'tiff'])(
  'an SVG that embeds a %s is refused, at any depth',
  async (format) => {
    const file = embedding(await solid(RED, 16)[format]().toBuffer(), 'image/png');
    const refusal = {
      status: 422,
      detail: expect.stringContaining(`embeds a picture in ${format.toUpperCase()}`),
    };
    expect((await ask(file)).json).toMatchObject(refusal);
    expect((await ask(embedding(file, 'image/svg+xml'))).json).toMatchObject(refusal);
  },
);

test('an SVG that embeds a JPEG is drawn, even if it calls that a PNG', async () => {
  const file = embedding(await solid(RED, 16).jpeg().toBuffer(), 'image/png');
  expectColour((await look(await ask(embedding(file, 'image/svg+xml')))).at(), RED, 4);
});

test('CSS variables that multiply one another are refused', async () => {
  const levels = Array.from({ length: 6 }, (_, n) => `--v${n + 1}:${`var(--v${n}) `.repeat(10)}`);
  const { json } = await ask(styled(`:root{--v0:red;${levels.join(';')}}rect{fill:var(--v6)}`));
  expect(json).toMatchObject({ status: 422, detail: expect.stringContaining('this much CSS') });
});

test('an SVG with 10.7 MB in one attribute is drawn', async () => {
  const large = svg(
    `<rect width="10" height="10" fill="rgb(${RED.slice(0, 3)})" id="${'a'.repeat(10.7e6)}"/>`,
  );
  expectColour((await look(await ask(large))).at(), RED);
});

test('an animated AVIF gives its still picture, and an HDR one is refused', async () => {
  const avif = await solid(GREEN, 32).avif().toBuffer();
  avif.write('avis', 8);
  expectColour((await look(await ask(avif))).at(), GREEN);
  for (const transfer of [16, 18])
    expect((await ask(await tagged(9, transfer))).json.detail).toContain('HDR');
});

test.each(['png', 'webp'])('a flat chart stays small as %s, and exact', async (format) => {
  const colourAt = (x, y) =>
    y % 50 === 0 ? BLUE : x % 40 < 30 && y > ((x / 40) | 0) ** 3 % 500 ? [RED, GREEN][(x / 40) & 1] : YELLOW;
  const chart = await paint(900, 600, colourAt).png({ palette: true, dither: 0 }).toBuffer();
  const { body } = await ask(chart, `format=${format}`);
  expect(body.length).toBeLessThan(chart.length * 1.25);
  const [ours, theirs] = await Promise.all(
    [body, chart].map((each) => sharp(each).ensureAlpha().raw().toBuffer()),
  );
  expect(ours.equals(theirs)).toBe(true);
});

test('cookies last for one request, and go only to the host that set them', async () => {
  const jpeg = await photo();
  const sent = [];
  const gate = (req, res) => {
    sent.push(req.headers.cookie);
    return req.headers.cookie
      ? res.end(jpeg)
      : res.writeHead(302, { location: req.url, 'set-cookie': ['a=1; Path=/', 'b=2; Secure'] }).end();
  };
  expect([(await ask(gate)).status, (await ask(gate)).status]).toEqual([200, 200]);
  expect(sent).toEqual([undefined, 'a=1', undefined, 'a=1']);
});

test.each([
  ['0,0', RED],
  ['100,50', GREEN],
  ['20.5,100', RED],
])('focus=%s is kept by a crop', async (focus, colour) => {
  const result = await look(
    await ask(await quarters(400, 100).png().toBuffer(), `width=40&height=40&fit=cover&focus=${focus}`),
  );
  expect(result.size).toEqual([40, 40]);
  for (const x of [0.05, 0.95]) expectColour(result.at(x, 0.1), colour);
});

test.each(['101,0', '5', '-1,2'])('focus=%s is refused', async (focus) => {
  expect((await ask(await photo(), `focus=${focus}`)).json.errors[0].field).toBe('focus');
});

test('format=json describes the result in under 600 bytes, even for noise, and shares its decode', async () => {
  const noise = await paint(300, 300, (x, y) =>
    [x * 7919, y * 104_729, x * y * 31, (x ^ y) * 53].map((n) => n % 256),
  )
    .png()
    .toBuffer();
  expect((await ask(noise, 'format=json')).body.length).toBeLessThan(600);

  const decode = vi.spyOn(picture, 'decode');
  files.set('/shared', await solid(BLUE, 800, 400).jpeg().toBuffer());
  const get = (query) => gateway.request(`/api/spare?url=${origin.url}/shared&${query}`);
  const { json } = await get('format=json&width=40&height=60&fit=cover');
  for (const width of [40, 100]) expect((await look(await get(`width=${width}`))).size[0]).toBe(width);
  expect(decode).toHaveBeenCalledTimes(1);
  expect(json).toMatchObject({ width: 40, height: 60 });
  expectColour([...Buffer.from(json.color.slice(1), 'hex'), 255], BLUE);
  expect(
    (await look({ status: 200, body: Buffer.from(json.blurDataURL.split(',')[1], 'base64') })).size,
  ).toEqual([11, 16]);
});

test('a fallback stands in briefly for what is missing or unusable, and for nothing else', async () => {
  const replies = [
    await ask(undefined, 'width=40', 'spare'),
    await ask('text', 'width=40', 'spare'),
    await gateway.request('/api/folder/gone.png?width=40'),
  ];
  expect(replies.map(({ headers }) => headers['x-postern-fallback'])).toEqual([
    'missing',
    'unusable',
    'missing',
  ]);
  for (const reply of replies) {
    expect((await look(reply)).size).toEqual([40, 40]);
    expect(reply.headers['cache-control']).toMatch(/max-age=(60|59)\b/);
  }
  expect((await ask(undefined, '', 'closed')).json.code).toBe('destination_forbidden');
  expect((await gateway.request('/api/signed/gone.png?token=a.b.c')).json.code).toBe('signature_invalid');
});
