const MAX_LISTED = 12;
const MAX_COMPARED = 1000;

const plain = (name: string) => name.toLowerCase().replace(/[-_\s]/g, '');

/** Edits between two words, where swapping two neighbours counts as one. */
function distance(a: string, b: string): number {
  let older: number[] = [];
  let previous = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const swapped = a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1] ? older[j - 2] : undefined;
      const replaced = (previous[j - 1] ?? 0) + (a[i - 1] === b[j - 1] ? 0 : 1);
      row.push(Math.min(replaced, (previous[j] ?? 0) + 1, (row[j - 1] ?? 0) + 1, (swapped ?? Infinity) + 1));
    }
    [older, previous] = [previous, row];
  }
  return previous[b.length] ?? 0;
}

/** The known name that `word` is most likely a misspelling of. */
export function closest(word: string, known: readonly string[]): string | undefined {
  const typed = plain(word);
  if (typed.length > 64) return undefined;
  let best: string | undefined;
  let least = Math.min(3, Math.max(1, Math.floor(typed.length / 3))) + 1;
  for (const name of known.slice(0, MAX_COMPARED)) {
    const edits = Math.abs(name.length - word.length) > 5 ? least : distance(typed, plain(name));
    if (edits < least) [best, least] = [name, edits];
  }
  return best ?? known.find((name) => typed.length > 2 && plain(name).startsWith(typed));
}

/** A hint for a name that is not among the known ones. */
export function suggest(word: string, known: readonly string[]): string | undefined {
  const match = closest(word, known);
  if (match) return `Did you mean "${match}"?`;
  if (known.length === 0) return undefined;
  const shown = known.length > 3 * MAX_LISTED ? [...known.slice(0, MAX_LISTED), '…'] : known;
  return `Known here: ${shown.join(', ')}.`;
}

/** Route names for a message, of which a large file has too many to show. */
export const listRoutes = (routes: object): string => Object.keys(routes).slice(0, 20).join(', ');
