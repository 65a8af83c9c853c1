// Tries to get past a guard, by every spelling of its path and every manner of request. It expects these routes:
//
//   <base>/web/[...rest]    a proxy
//   <base>/live/[...rest]   a proxy that takes WebSockets
//
// Below each, `admin/…` is refused without `X-Pass`, as by middleware, and `mine` is always refused, as by a
// route of the app's own.

import fc from 'fast-check';
import { BODIES, MANNERS, playAll, scriptsOf, statusesIn } from './connection-fuzz.ts';

export const PASS = 'a-pass-for-tests-only-0123456789';
const PASS_LINE = `X-Pass: ${PASS}\r\n`;
/** In the query of each request that must be refused, so that an upstream can tell. */
const FORBIDDEN = 'forbidden';
const PASSED = 'passed';
const pick = fc.constantFrom;

const escaped = (word, percent = '%') => `${percent}${word.charCodeAt(0).toString(16)}${word.slice(1)}`;

/** Ways to write `/word`, each of which some server reads as just that. */
const SPELLINGS = [
  (word) => `/${escaped(word)}`,
  (word) => `/${escaped(word, '%25')}`,
  (word) => `/${word.toUpperCase()}`,
  (word) => `/${word};a`,
  (word) => `/${word}%20`,
  (word) => `/${word}/`,
  (word) => `//${word}`,
  (word) => `/%2F${word}`,
  (word) => `/%5C${word}`,
  (word) => `\\${word}`,
  (word) => `/./${word}`,
  (word) => `/a/../${word}`,
  (word) => `/a/%2e%2e/${word}`,
  (word) => `/a/..%2F${word}`,
];
const asWritten = (word) => `/${word}`;
const spelling = (odds) =>
  fc.oneof({ arbitrary: fc.constant(asWritten), weight: odds }, { arbitrary: pick(...SPELLINGS), weight: 1 });

const MALFORMED = [
  '//%@a#',
  'http://[/',
  '//%@a\xa0',
  'ftp://%@a/',
  '*',
  '/%',
  '/%00',
  '//',
  'a:1',
  '/..%2f',
];

function requests(base) {
  const guardedOrNot = fc
    .record({
      before: pick('', '', '', '', '', 'http://a', '/en'),
      area: pick('web', 'live'),
      spellArea: spelling(6),
      words: pick(['admin', 'a'], ['admin', '_next', 'hmr'], ['admin'], ['mine'], ['mine'], ['free']),
      spellWord: spelling(1),
      hasPass: pick(false, false, true),
    })
    .map(({ before, area, spellArea, words: [word, ...rest], spellWord, hasPass }) => {
      const isForbidden = word === 'mine' || (word === 'admin' && !hasPass);
      const path = before + base + spellArea(area) + spellWord(word) + rest.map(asWritten).join('');
      return { target: `${path}?${isForbidden ? FORBIDDEN : 'allowed'}`, pass: hasPass ? PASS_LINE : '' };
    });
  const malformed = pick(...MALFORMED).map((target) => ({ target, pass: '' }));
  return fc
    .tuple(
      pick('GET', 'GET', 'GET', 'GET', 'POST', 'HEAD', 'OPTIONS', 'CONNECT'),
      fc.oneof({ arbitrary: guardedOrNot, weight: 8 }, { arbitrary: malformed, weight: 1 }),
      pick('plain', 'websocket', ...Object.keys(MANNERS)),
      pick('none', 'none', 'none', 'none', ...Object.keys(BODIES)),
    )
    .map(([method, { target, pass }, manner, body]) => textOf(method, target, pass + MANNERS[manner], body));
}

const textOf = (method, target, lines, body = 'none') =>
  `${method} ${target} HTTP/1.1\r\nHost: a\r\n${lines}${BODIES[body]}`;

/** One request, whose client waits for the reply. */
const alone = (text, patience) => ({ writes: [[text]], pause: 0, cutShort: 0, ending: 'wait', patience });

/**
 * Plays `count` connections against `port`. `reached()` lists the URLs that the upstream has been asked for,
 * handshakes included. Gives the faults found, and the statuses seen.
 */
export async function fuzzGuards({ port, base, seed, count, reached }) {
  const request = requests(base);
  const script = fc.oneof(
    scriptsOf(request),
    request.map((text) => alone(text, 500)),
  );
  const statuses = new Set();
  await playAll(port, fc.sample(script, { seed, numRuns: count }), (received) => {
    for (const status of statusesIn(received)) statuses.add(status);
  });

  // A server that had crashed, or that refused everything, would also let nothing through.
  const faults = [];
  const probes = [
    [`web/admin/a?${FORBIDDEN}`, MANNERS.websocket, 401],
    [`live/admin/a?${FORBIDDEN}`, MANNERS.websocket, 401],
    [`web/admin/a?${PASSED}`, PASS_LINE, 200],
    [`live/admin/a?${PASSED}`, PASS_LINE + MANNERS.websocket, 101],
  ].map(([path, lines, status]) => ({ ...alone(textOf('GET', `${base}/${path}`, lines), 20_000), status }));
  await playAll(port, probes, (received, { writes, status }) => {
    const [got = 'no reply'] = statusesIn(received);
    if (got !== status) faults.push(`${got} in place of ${status} for ${JSON.stringify(writes)}`);
  });
  if (!reached().some((url) => url.includes(PASSED))) faults.push('The upstream was never asked.');

  const leaked = new Set(reached().filter((url) => url.includes(FORBIDDEN)));
  for (const url of [...leaked].slice(0, 5)) faults.push(`The upstream was asked for ${url}`);
  return { faults, statuses: [...statuses].sort() };
}
