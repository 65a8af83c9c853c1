import { portOf } from '../http/url-parts.ts';

/** Whether a URL's host and port are on a route's `allow` list. */
export function isAllowed(url: URL, patterns: readonly string[]): boolean {
  const host = url.hostname.replace(/\.$/, '');
  const port = portOf(url);
  return patterns.some((pattern) => {
    if (pattern === '*') return true;
    const [, name = '', onlyPort] = /^(.*?)(?::(\d+))?$/.exec(pattern) ?? [];
    const portMatches = onlyPort ? port === onlyPort : port === '80' || port === '443';
    return portMatches && (name.startsWith('*.') ? host.endsWith(name.slice(1)) : host === name);
  });
}
