/** A URL's port, or its scheme's default. */
export function portOf({ port, protocol }: Pick<URL, 'port' | 'protocol'>): string {
  return port || (protocol === 'https:' ? '443' : '80');
}

/** A host without the brackets that a URL puts around an IPv6 address. */
export const unbracketed = (host: string): string => host.replace(/^\[|\]$/g, '');

/** Whether a path is `base` or lies below it, by whole segments. `base` has no trailing slash. */
export const isWithin = (path: string, base: string): boolean => `${path}/`.startsWith(`${base}/`);

/** Resolves a `Location` header as UTF-8, as browsers do. Node decodes header bytes as Latin-1. */
export const resolveLocation = (location: string, base: string): URL | null =>
  URL.parse(Buffer.from(location, 'latin1').toString(), base);

/** The URL at which this machine reaches a server that listens on `host`. */
export function localUrl(host: string, port: string | number = ''): string {
  const reachable = host === '0.0.0.0' || host === '::' ? '127.0.0.1' : host;
  return `http://${reachable.includes(':') ? `[${reachable}]` : reachable}:${port}`;
}
