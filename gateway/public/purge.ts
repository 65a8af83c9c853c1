export type PurgeRequest = { tag: string } | { route: string } | { all: true };

export interface Purged {
  purged: PurgeRequest;
  scope: 'node' | 'cluster';
}
