const FORMAT = 'v1';

type Kind =
  | 'limit'
  | 'budget'
  | 'cost'
  | 'places'
  | 'purges'
  | 'cache'
  | 'cache-prefix'
  | 'lease'
  | 'probe'
  | 'login'
  | 'login-group'
  | 'login-lock'
  | 'once';

/** Names a key, or the prefix of several. Keys with the same tag are stored in the same Cluster slot. */
export type KeyNamer = (kind: Kind, tag: string) => string;

export const keysUnder =
  (prefix: string): KeyNamer =>
  (kind, tag) =>
    `${prefix}:${FORMAT}:${kind}:{${tag}}`;
