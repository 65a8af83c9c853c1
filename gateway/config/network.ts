import { METHODS } from 'node:http';
import { isIP } from 'node:net';
import { ValueError } from './diagnostics.ts';
import { field, oneOf } from './fields.ts';

const TEXT = { type: 'string' };
export const HTTP_TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
const CONNECTION_HEADERS =
  /^(connection|keep-alive|proxy-connection|proxy-authenticate|proxy-authorization|te|trailer|transfer-encoding|upgrade|content-length|expect|host)$/;

export const method = oneOf(METHODS);

export function parseHeaderName(written: string): string {
  const name = written.toLowerCase();
  if (!HTTP_TOKEN.test(name) || name === '__proto__') throw new Error('this is not a valid HTTP header name');
  if (CONNECTION_HEADERS.test(name))
    throw new Error(`"${name}" belongs to one connection, so the gateway sets it itself`);
  return name;
}

export const headerName = field('a header name', TEXT, parseHeaderName);

/** No message repeats the URL, since it may hold a password. */
export function parseHttpUrl(written: string): URL {
  const value = written.trim();
  if (!/^https?:\/\/[^/]/i.test(value)) throw new Error('the URL must start with http:// or https://');
  if (!URL.canParse(value) || /[\t\n\r]/.test(value)) throw new Error('this is not a valid URL');
  const url = new URL(value);
  if (url.username || url.password) {
    throw new ValueError(
      'the URL cannot hold a user name or password',
      'An upstream takes them as headers.authorization.',
    );
  }
  return url;
}

export const httpUrl = field('a URL', TEXT, (value) => parseHttpUrl(value).href);

export const upstreamUrl = field('a URL', TEXT, (value) => {
  const url = parseHttpUrl(value);
  if (/[?#]/.test(value))
    throw new ValueError('the URL cannot have a query or fragment', 'Put parameters under "query".');
  // "${BASE}/v2" doubles the slash when the variable ends in one.
  return { origin: url.origin, basePath: url.pathname.replace(/\/+/g, '/').replace(/\/$/, '') };
});

export const origin = field('an origin', TEXT, (written) => {
  const value = written.trim();
  if (value === '*') return value;
  const [, scheme, wildcard = '', host] =
    /^([a-z][a-z\d+.-]*):\/\/(\*\.)?([^/?#@*\s]+)\/?$/i.exec(value) ?? [];
  if (!host || !URL.canParse(`${scheme}://${host}`)) {
    const hint = 'Write https://app.example.com, https://*.example.com or "*".';
    throw new ValueError('an origin is a scheme and a host, with no path', hint);
  }
  const url = new URL(`${scheme}://${host}`);
  return `${url.protocol}//${wildcard}${url.host.toLowerCase()}`;
});

export const allowedHost = field('a host', TEXT, (written) => {
  const value = written.trim();
  if (value === '*') return value;
  const [, wildcard = '', host, port] =
    /^(\*\.)?(\[[\da-f:.]+\]|[^/\\?#@*:,\s]+)(?::(\d{1,5}))?\/?$/i.exec(value) ?? [];
  const name =
    host && URL.canParse(`http://${host}`) ? new URL(`http://${host}`).hostname.replace(/\.$/, '') : '';
  const isAddress = name.startsWith('[') || isIP(name) !== 0;
  const isValid = isAddress ? !wildcard : /^[\w-]+(\.[\w-]+)*$/.test(name);
  if (!isValid || (port && (Number(port) < 1 || Number(port) > 65_535))) {
    const hint = 'Write example.com, "*.example.com", example.com:8443 or "*".';
    throw new ValueError('expected a host, with no scheme or path', hint);
  }
  return `${wildcard}${name}${port ? `:${Number(port)}` : ''}`;
});

/** A lone address becomes the range that holds just it. */
export const addressRange = field('an address range', TEXT, (value) => {
  const [, address = '', prefix] = /^([\da-f:.]+)(?:\/(\d{1,3}))?$/i.exec(value.trim()) ?? [];
  const bits = isIP(address) === 4 ? 32 : 128;
  if (!isIP(address) || Number(prefix ?? 0) > bits)
    throw new Error('expected an IP address, or a range such as 10.0.0.0/8');
  return `${address.toLowerCase()}/${Number(prefix ?? bits)}`;
});

/** Whether nobody on the way can read or change what goes there. */
export const isSafeUrl = (url: string): boolean =>
  /^(https:|http:\/\/(([\w-]+\.)*localhost|127\.[\d.]+|\[::1\])([:/]|$))/.test(url);
