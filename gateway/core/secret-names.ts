/**
 * The kind of place in which a name appears. A word may mark a secret in one place and not in another: a
 * wrong guess costs little in a span's URL, but would remove a field from a user's claims.
 */
type Place = 'claim' | 'variable' | 'setting' | 'header' | 'query' | 'field';

/** Every word that marks a name as a secret's, and the places where it does. Case never matters. */
const SECRET_WORDS: [words: RegExp, places: Place[]][] = [
  [/token$/, ['claim', 'variable', 'setting', 'header', 'query', 'field']],
  // `API_KEY` and `API_KEY_OLD` hold a secret, but `TOKEN_URL` does not.
  [/(secret|password|passwd|token|key|credential)s?(_(old|new|next|previous|\d+))?$/, ['variable']],
  [/secret|passw|pwd|credential|authorization|cookie/, ['setting', 'header', 'query', 'field']],
  // Headers such as `Idempotency-Key` say nothing of who is calling.
  [/signature|appid|(token|keys?|auth|pass)(?![a-z])/, ['setting', 'query']],
  [/token|(api|access)[-_]?key|session|jwt/, ['header', 'query']],
  [/auth/, ['header']],
  // In JSON, a bare `key` or `session` is usually ordinary data.
  [
    /(api|access|private|signing)[-_]?key|session[-_]?id|jwt|passphrase|^(pass|pin|t?otp|cv[vc]|signature|tokens)$/,
    ['field'],
  ],
  // The parameters of an OAuth callback and of a signed URL.
  [/^(code|state|nonce|sig)$/, ['query']],
];

function patternFor(place: Place): RegExp {
  const rows = SECRET_WORDS.filter(([, places]) => places.includes(place));
  return new RegExp(rows.map(([words]) => words.source).join('|'), 'i');
}

const PATTERNS: Record<Place, RegExp> = {
  claim: patternFor('claim'),
  variable: patternFor('variable'),
  setting: patternFor('setting'),
  header: patternFor('header'),
  query: patternFor('query'),
  field: patternFor('field'),
};

/** Whether the name suggests that its value is a secret. */
export function isSecretName(name: string, place: Place): boolean {
  return PATTERNS[place].test(name);
}
