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

/** Names a key, or the stem of several. Those with one tag live on one Cluster slot. */
export type KeyNamer = (kind: Kind, tag: string) => string;

export const keysUnder =
  (prefix: string): KeyNamer =>
  (kind, tag) =>
    `${prefix}:${FORMAT}:${kind}:{${tag}}`;
