import { isSafeUrl } from '../config/network.ts';
import type { ConfigLocation } from '../config/report.ts';
import type { Config } from '../core/config.ts';

/** Warns wherever cookies, tokens or a client secret would cross a network unencrypted. */
export function checkPlainHttp({ publicUrls = [], upstreams }: Config, root: ConfigLocation): void {
  const check = (urls: string[], location: ConfigLocation, cargo: string) => {
    if (urls.every(isSafeUrl)) return;
    location.warn(`${cargo} sent over plain http can be read on the way`, 'Use https.');
  };

  check(publicUrls, root.at('publicUrl'), "users' cookies");
  for (const { name, origin, origins = [origin], credentials, forwardHeaders } of Object.values(upstreams)) {
    const location = root.at('upstreams', name);
    if (credentials === 'user' || forwardHeaders.includes('authorization'))
      check(origins, location.at('url'), "users' tokens");
    if (typeof credentials === 'object')
      check([credentials.oauth.tokenUrl], location.at('credentials', 'oauth', 'tokenUrl'), 'a client secret');
  }
}
