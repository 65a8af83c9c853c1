import type { Guard } from '../../core/call.ts';
import type { Deprecation } from './settings.ts';

/** Adds the headers of RFC 9745 and RFC 8594 to whatever answers the call. It refuses nothing. */
export function deprecationGuard({ since, sunset, link }: Deprecation): Guard {
  const headers = {
    deprecation: `@${Math.floor(Date.parse(since) / 1000)}`,
    ...(sunset && { sunset: new Date(sunset).toUTCString() }),
    ...(link && { link: `<${link}>; rel="deprecation"` }),
  };
  const names = Object.keys(headers).join(', ');
  return ({ forReply }) => {
    Object.assign(forReply.headers, headers);
    if (forReply.headers['access-control-expose-headers'])
      forReply.headers['access-control-expose-headers'] += `, ${names}`;
    return undefined;
  };
}
