import { spawn } from 'node:child_process';
import { toGatewayError } from '../../core/errors.ts';
import type { ImageJob } from './engine.ts';
import { tooManyPixels, unusable } from './errors.ts';
import { area, type Box, layOut, type Pixels, type Size } from './geometry.ts';

/** The renderer's limit, in CPU time so that a busy host does not make a simple SVG look like a heavy one. */
const MAX_CPU_MICROSECONDS = 3_000_000;
const MAX_MEMORY = 512 * 2 ** 20;
/**
 * The variables that the renderer inherits: those that find libraries and fonts, and none of the gateway's
 * secrets.
 */
const INHERITED = /^(PATH|HOME|NODE_PATH|SYSTEMROOT|(FONTCONFIG|XDG|LD|DYLD)_\w+)$/i;

// The renderer's script, inline because a bundler would not copy a script file. It is sent the SVG and
// answers with its size, then is sent a size and answers with pixels. An SVG that is read from a buffer has
// no base address, so librsvg loads no file or URL that it names.
const RENDERER = `
const { createRequire } = require('node:module');
const load = (from) => createRequire(from)('sharp');
let sharp, image;
try { sharp = load(process.argv[1]); } catch { sharp = load(process.cwd() + '/'); }
const die = () => process.kill(process.pid, 'SIGKILL');
setInterval(() => {
  if (process.memoryUsage.rss() > ${MAX_MEMORY} || process.cpuUsage().user > ${MAX_CPU_MICROSECONDS}) die();
}, 50);
process.on('disconnect', die).on('message', async ({ svg, size }) => {
  try {
    image ??= sharp(svg, { limitInputPixels: false, unlimited: true });
    if (svg) return process.send(await image.metadata().then(({ width, height }) => ({ width, height })));
    const { data, info } = await image.resize({ ...size, fit: 'fill' }).raw().toBuffer({ resolveWithObject: true });
    process.send({ data, width: info.width, height: info.height, channels: info.channels });
  } catch (error) {
    process.send({ failure: error.message });
  }
});`;

/**
 * Rasterises an SVG at the scale that `box` asks for. This runs in a child process that can be killed: a few
 * kilobytes of filters can keep librsvg busy for minutes, and a thread cannot be stopped.
 */
export async function rasterise({ maxPixels, deadline }: ImageJob, svg: Buffer, box: Box): Promise<Pixels> {
  deadline.throwIfAborted();
  const inherited = Object.entries(process.env).filter(([name]) => INHERITED.test(name));
  const child = spawn(process.execPath, ['-e', RENDERER, import.meta.url], {
    env: { ...Object.fromEntries(inherited), NODE_ENV: 'production' },
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    serialization: 'advanced',
  });
  const ended = new Promise<never>((_, reject) => {
    const fault = (cause: unknown) => reject(toGatewayError(cause));
    child.on('error', fault).on('exit', (code, signal) => {
      if (signal) reject(unusable('The SVG takes too much time or memory to draw.'));
      else fault(new Error(`The SVG renderer exited with code ${code}.`));
    });
  });
  ended.catch(() => {});
  const ask = <T extends Size>(question: { svg: Buffer } | { size: Size }) => {
    const answer = new Promise<T>((resolve, reject) => {
      child.once('message', (reply: T | { failure: string }) =>
        'failure' in reply ? reject(new Error(reply.failure)) : resolve(reply),
      );
      // A failure to send is reported through the child's exit.
      child.send(question, () => {});
    });
    return deadline.race(Promise.race([answer, ended]));
  };
  try {
    // An SVG loses nothing by being enlarged.
    const size = layOut(await ask({ svg }), { ...box, enlarge: true }).scaled;
    if (area(size) > maxPixels) throw tooManyPixels('result', maxPixels);
    return await ask<Pixels>({ size });
  } finally {
    child.kill('SIGKILL');
  }
}
