import { isSecretName } from '../core/secret-names.ts';
import { MASK } from '../core/secrets.ts';

/** A field's name, up to the start of its value. `null` and the booleans hold no secret. */
const FIELD_NAME = /"([^"\\]{1,200})"\s*:\s*(?=[-\d"[{])/g;
/** A string, which may lack its closing quote, a bracket, or a number. */
const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"?|[[\]{}]|[-+.\w]+/g;

/** Hides the value of each JSON field that is named like a secret. The text may be cut off, or a stream of events. */
export function maskSecretFields(text: string): string {
  let masked = '';
  let copiedUpTo = 0;
  for (const { 0: upToValue, 1: name = '', index } of text.matchAll(FIELD_NAME)) {
    if (index < copiedUpTo || !isSecretName(name, 'field')) continue;
    const start = index + upToValue.length;
    masked += `${text.slice(copiedUpTo, start)}"${MASK}"`;
    copiedUpTo = endOfValue(text, start);
  }
  return masked + text.slice(copiedUpTo);
}

function endOfValue(text: string, start: number): number {
  let depth = 0;
  for (const { 0: token, index } of text.slice(start).matchAll(TOKEN)) {
    if (token === '{' || token === '[') depth++;
    if (token === '}' || token === ']') depth--;
    if (depth === 0) return start + index + token.length;
  }
  return text.length;
}
