import { STATUS_CODES } from 'node:http';
import { shownHeaders, type Trial } from '../admin/trial.ts';
import { MASK } from '../core/secrets.ts';
import { contentOf } from '../recording/bodies.ts';
import { isSecretReplyHeader, withoutLastWord } from '../recording/redactor.ts';
import { maskSecretFields } from '../recording/secret-fields.ts';
import type { TimelineEntry } from '../recording/timeline.ts';

const INDENT = ' '.repeat(14);
/** An upstream's text could otherwise send commands to the terminal. */
const CONTROL_CHARACTER = /[^\P{Cc}\t\n]/gu;

const milliseconds = (time: number) => `${time.toFixed(1)} ms`;
const indented = (text: string) => text.replace(/^/gm, INDENT);

/** A trial as `postern try` prints it: the timeline, then the reply. */
export function formatTrial(trial: Trial): string {
  const { route, status, headers, timeline, redactor } = trial;
  const lines = [
    `Route ${route}`,
    '',
    ...timeline.entries.flatMap(linesOf),
    ...(timeline.omitted > 0 ? [`${INDENT}… and ${timeline.omitted} more`] : []),
    ...timeline.notes.map((note) => `! ${note}`),
    '',
    `${status} ${STATUS_CODES[status] ?? ''} in ${milliseconds(timeline.duration)}`,
    ...shownHeaders(headers).map(([name, value]) => redactor.mask(headerLine(name, value))),
    '',
    bodyOf(trial),
  ];
  return lines
    .join('\n')
    .trimEnd()
    .replace(CONTROL_CHARACTER, (character) => (character === '\r' ? '' : '\uFFFD'));
}

function linesOf({
  kind,
  name,
  start,
  duration,
  outcome,
  failed,
  runs,
  place,
  sent,
  value,
  notes,
}: TimelineEntry): string[] {
  const time = `${milliseconds(start).padStart(9)} ${failed ? '✗' : ' '}`;
  const details = [
    place,
    // The headers would bury all else, and matter only when the call is refused.
    failed && sent?.replace(/^/gm, '> '),
    value !== undefined && `= ${value}`,
    ...notes.map((note) => `! ${note}`),
  ];
  return [
    `${time} ${kind} ${name}: ${outcome}${runs ? ` ${runs} times` : ''}${kind === 'cache' ? '' : ` (${milliseconds(duration)})`}`,
    ...details.flatMap((detail) => (detail ? indented(detail) : [])),
  ];
}

function headerLine(name: string, value: string): string {
  // A cookie has already lost its value, and its name and attributes are worth seeing.
  const isHidden = name !== 'set-cookie' && isSecretReplyHeader(name);
  return `${name}: ${isHidden ? MASK : value}`;
}

function bodyOf({ body, isWhole, redactor }: Trial): string {
  if (body.length === 0) return '';
  if (contentOf(body) === undefined) return `(${body.length} bytes that are not text)`;
  const text = maskSecretFields(body.toString());
  if (isWhole) return redactor.mask(text);
  return `${redactor.mask(withoutLastWord(text))}\n(only the first ${body.length} bytes were read)`;
}
