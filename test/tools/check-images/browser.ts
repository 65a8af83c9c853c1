import { CHROMIUM, launchBrowser } from '../../support/browser.ts';

/** Chromium as the judge of what a file looks like. `origin` is any loopback page: ImageDecoder needs one. */
export async function startJudge(origin) {
  if (!CHROMIUM) throw new Error('The check needs Chromium.');
  const browser = await launchBrowser();
  const page = await browser.newPage();
  await page.goto(origin);
  return {
    /** The file as an `<img>` shows it, or nothing if Chromium cannot. `size` is that of `pixels`. */
    async render(bytes, size) {
      const seen = await page.evaluate(draw, { base64: bytes.toString('base64'), type: typeOf(bytes), size });
      return seen && { ...seen, pixels: Buffer.from(seen.pixels, 'base64') };
    },
    /** A GIF's or WebP's repetitions, and how long it shows each picture; identical frames count as one. */
    timing: (bytes) => page.evaluate(play, { base64: bytes.toString('base64'), type: typeOf(bytes) }),
    close: () => browser.close(),
  };
}

/** Chromium sniffs bitmaps in an `<img>`, but needs to be told of SVG, and of what it is to play. */
function typeOf(bytes) {
  const head = bytes.toString('latin1', 0, 4096);
  if (head.startsWith('GIF')) return 'image/gif';
  if (head.startsWith('WEBP', 8)) return 'image/webp';
  return /^\W{0,8}</.test(head) && head.includes('<svg') ? 'image/svg+xml' : 'image/png';
}

// The functions below run in the page.

async function draw({ base64, type, size }) {
  const image = new Image();
  image.src = `data:${type};base64,${base64}`;
  try {
    await image.decode();
  } catch {
    return undefined;
  }
  const context = new OffscreenCanvas(size.width, size.height).getContext('2d');
  context.imageSmoothingQuality = 'high';
  context.drawImage(image, 0, 0, size.width, size.height);
  let text = '';
  for (const byte of context.getImageData(0, 0, size.width, size.height).data)
    text += String.fromCharCode(byte);
  return {
    width: image.naturalWidth,
    height: image.naturalHeight,
    vector: type.includes('svg'),
    pixels: btoa(text),
  };
}

async function play({ base64, type }) {
  if (type !== 'image/gif' && type !== 'image/webp') return undefined;
  const decoder = new ImageDecoder({ type, data: Uint8Array.from(atob(base64), (c) => c.charCodeAt(0)) });
  await Promise.all([decoder.tracks.ready, decoder.completed]);
  const { frameCount, repetitionCount } = decoder.tracks.selectedTrack;
  if (frameCount < 2) return undefined;
  const delays = [];
  let previous;
  for (let frameIndex = 0; frameIndex < frameCount; frameIndex++) {
    const { image } = await decoder.decode({ frameIndex });
    const pixels = new Uint8Array(image.allocationSize());
    await image.copyTo(pixels);
    const repeats = previous?.every((value, at) => value === pixels[at]);
    delays.push((repeats ? delays.pop() : 0) + image.duration / 1000);
    previous = pixels;
    image.close();
  }
  return { delays, repetitionCount };
}
