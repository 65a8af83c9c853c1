export type Segment =
  { kind: 'static'; text: string } | { kind: 'dynamic' | 'catchAll' | 'optionalCatchAll'; name: string };

const FORMS = [
  ['optionalCatchAll', /^\[\[\.\.\.([A-Za-z_][\w-]*)\]\]$/],
  ['catchAll', /^\[\.\.\.([A-Za-z_][\w-]*)\]$/],
  ['dynamic', /^\[([A-Za-z_][\w-]*)\]$/],
] as const;

/** Reads a Next-style path. Throws an Error whose message tells an operator what is wrong. */
export function parsePattern(path: string): Segment[] {
  if (!path.startsWith('/')) throw new Error('a path starts with "/"');
  const segments = path.split('/').filter(Boolean).map(parseSegment);
  const names = new Set<string>();
  segments.forEach((segment, index) => {
    if (segment.kind === 'static') return;
    if (names.has(segment.name)) throw new Error(`the parameter "${segment.name}" appears twice`);
    if (segment.name === '__proto__') throw new Error('"__proto__" cannot name a parameter');
    names.add(segment.name);
    if (segment.kind !== 'dynamic' && index < segments.length - 1) {
      throw new Error(`the catch-all "${segment.name}" must be the last segment`);
    }
  });
  return segments;
}

function parseSegment(text: string): Segment {
  for (const [kind, form] of FORMS) {
    const name = form.exec(text)?.[1];
    if (name) return { kind, name };
  }
  if (/[[\]{}*]|^:/.test(text)) {
    throw new Error(`"${text}" is not a path segment; parameters are written [id], [...rest] or [[...rest]]`);
  }
  if (/[?#]/.test(text)) throw new Error('a path has no query or fragment; declare parameters under "query"');
  if (text === '.' || text === '..') throw new Error(`a path cannot contain "${text}"`);
  try {
    return { kind: 'static', text: decodeURIComponent(text) };
  } catch {
    throw new Error(`"${text}" has a malformed % escape`);
  }
}

/**
 * A pattern without its parameter names. Two patterns have the same shape if they match the same requests.
 */
export function shapeOf(segments: Segment[]): string {
  const marks = { dynamic: '[]', catchAll: '[...]', optionalCatchAll: '[...]' };
  return segments.map((s) => `/${s.kind === 'static' ? encodeURIComponent(s.text) : marks[s.kind]}`).join('');
}

/** The name of the path's catch-all parameter, if it has one. */
export function catchAllName(segments: Segment[]): string | undefined {
  const last = segments.at(-1);
  return last?.kind === 'catchAll' || last?.kind === 'optionalCatchAll' ? last.name : undefined;
}
