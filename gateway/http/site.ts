import type { Call } from '../core/call.ts';
import { header } from './headers.ts';

export function publicHost({ proxied, headers }: Call): string | undefined {
  return (proxied ? header(headers, 'x-forwarded-host') : undefined) ?? header(headers, 'host');
}

export function publicScheme({ proxied, headers, incoming }: Call): string {
  return (
    (proxied ? header(headers, 'x-forwarded-proto') : undefined) ?? (incoming.encrypted ? 'https' : 'http')
  );
}
