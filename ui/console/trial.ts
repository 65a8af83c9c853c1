import type { TryAnswer } from '../../gateway/admin/try-action.ts';
import type { Admin } from './admin.ts';

const TIMEOUT = 30_000;
/** How long to go on reading a body, which may be a stream that never ends. */
const READING_TIME = 5000;
const MAX_TEXT = 128 * 1024;
const MAX_IMAGE = 8 * 1024 * 1024;
// Not SVG: opened in a tab of its own, its blob would run script in the console's origin.
const RASTER = /^image\/(?:png|jpeg|gif|webp|avif)\b/i;
const ACCEPT_IMAGES = 'image/avif,image/webp,*/*';

export interface TrialRequest {
  method: string;
  url: string;
  /** One `Name: value` to a line. */
  headers: string;
  body: string;
  wantsImage: boolean;
}

export interface Trial extends Partial<Pick<TryAnswer, 'timeline' | 'cacheResult'>> {
  /** 0 for a redirect, of which a browser tells a page nothing. */
  status: number;
  duration: number;
  headers: [string, string][];
  size: number;
  isWhole: boolean;
  /** Null for bytes that are neither a picture nor text. */
  body: Blob | string | null;
}

/** Has the gateway run a request, and record what it does. */
export async function recordTrial(admin: Admin, request: TrialRequest): Promise<Trial> {
  const { method, url, body } = request;
  const answer = await admin.try({ method, url, headers: Object.fromEntries(headersOf(request)), body });
  const blob = new Blob([Uint8Array.from(atob(answer.body), (character) => character.charCodeAt(0))]);
  const [, contentType] = answer.headers.find(([name]) => name === 'content-type') ?? [];
  return {
    ...answer,
    duration: answer.timeline.duration,
    size: blob.size,
    body: await shownBody(blob, contentType),
  };
}

/** Sends a request from the browser, without the admin token. Only that reaches a route which the app answers. */
export async function sendTrial(request: TrialRequest): Promise<Trial> {
  const { method, url, body } = request;
  const headers = headersOf(request);
  const abort = new AbortController();
  let timer = setTimeout(() => abort.abort(), TIMEOUT);
  const startedAt = performance.now();
  const init = { method, headers, body: body || null, signal: abort.signal };
  const response = await fetch(url, { ...init, cache: 'no-store', redirect: 'manual' })
    .catch(() => {
      throw new Error(`No reply came${abort.signal.aborted ? ` within ${TIMEOUT / 1000} s` : ''}.`);
    })
    .finally(() => clearTimeout(timer));
  const duration = performance.now() - startedAt;

  const contentType = response.headers.get('content-type') ?? '';
  timer = setTimeout(() => abort.abort(), READING_TIME);
  const { blob, isWhole } = await readUpTo(response, RASTER.test(contentType) ? MAX_IMAGE : MAX_TEXT);
  clearTimeout(timer);
  abort.abort();
  return {
    status: response.status,
    duration,
    headers: [...response.headers],
    size: blob.size,
    isWhole,
    body: await shownBody(blob, contentType),
  };
}

async function shownBody(blob: Blob, contentType = ''): Promise<Trial['body']> {
  const type = RASTER.exec(contentType)?.[0];
  return type && blob.size > 0 ? new Blob([blob], { type }) : readable(await blob.text());
}

function headersOf({ headers: lines, body, wantsImage }: TrialRequest): Headers {
  const headers = new Headers();
  for (const line of lines.split('\n').filter((line) => line.trim())) {
    const [, name = '', value = ''] = /^([^:]*):(.*)$/.exec(line) ?? [];
    try {
      headers.append(name.trim(), value.trim());
    } catch {
      throw new Error('Write each header on a line of its own, as Name: value.');
    }
  }
  if (body && !headers.has('content-type')) headers.set('content-type', 'application/json');
  if (wantsImage && !headers.has('accept')) headers.set('accept', ACCEPT_IMAGES);
  return headers;
}

async function readUpTo(response: Response, limit: number) {
  const reader = response.body?.getReader();
  const chunks: BlobPart[] = [];
  let isWhole = !reader;
  for (let size = 0; reader && size <= limit; ) {
    const next = await reader.read().catch(() => undefined);
    if (!next || next.done) {
      isWhole = next !== undefined;
      break;
    }
    chunks.push(next.value);
    size += next.value.length;
  }
  return { blob: new Blob(chunks).slice(0, limit), isWhole };
}

function readable(text: string): string | null {
  if (text.includes('\0')) return null;
  try {
    const value: unknown = JSON.parse(text);
    // Only if nothing is lost by it, as the digits of a very large number would be.
    return JSON.stringify(value) === text.trim() ? JSON.stringify(value, null, 2) : text;
  } catch {
    return text;
  }
}
