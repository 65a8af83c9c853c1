import type { Call } from '../../../core/call.ts';
import { publicHost } from '../../../http/site.ts';

const MAX_RETURN_PATH = 1024;

/** The site as browsers see it: the origins in `publicUrl`, and the places on them that a login may lead to. */
export class PublicSite {
  readonly origins: string[];
  readonly firstOrigin: string;
  /** The path of the app's front page. An app with a base path of its own has the gateway at `/shop/api`. */
  readonly home: string;

  constructor(origins: string[], basePath: string) {
    this.origins = origins;
    this.firstOrigin = origins[0] ?? '';
    this.home = /^(.*?)\/api(\/|$)/.exec(basePath)?.[1] || '/';
  }

  /** The listed origin that the browser asked for. The host alone decides, since TLS may end at a proxy. */
  listedOrigin(call: Call): string | undefined {
    const host = publicHost(call);
    return this.origins.find((origin) => {
      const scheme = origin.slice(0, origin.indexOf(':'));
      return URL.parse(`${scheme}://${host}`)?.origin === origin;
    });
  }

  originOf(call: Call): string {
    return this.listedOrigin(call) ?? this.firstOrigin;
  }

  /** The path, query and fragment of a place on the caller's origin. Any other URL gives the front page. */
  localPath(call: Call, wanted: string | undefined): string {
    const origin = this.originOf(call);
    const url = URL.parse(wanted ?? this.home, origin);
    if (url?.origin !== origin) return this.home;
    const path = url.pathname + url.search + url.hash;
    // A path that starts with `//` would be read as another host.
    return path.length > MAX_RETURN_PATH || !/^\/(?!\/)/.test(path) ? this.home : path;
  }

  /** The path that the URL's `returnTo` names, whether or not the route declares that parameter. */
  returnPath(call: Call): string {
    const wanted = URL.parse(call.incoming.url, this.firstOrigin)?.searchParams.get('returnTo');
    return this.localPath(call, wanted ?? undefined);
  }

  /** Where a sign-in that has failed sends the browser. */
  errorLocation(call: Call, errorUrl: string, code: string, returnTo: string): URL {
    const url = new URL(errorUrl, this.originOf(call));
    url.searchParams.set('error', code);
    if (returnTo !== this.home) url.searchParams.set('returnTo', returnTo);
    return url;
  }
}
