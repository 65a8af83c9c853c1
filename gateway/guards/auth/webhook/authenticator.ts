import { createHmac, timingSafeEqual } from 'node:crypto';
import { readRequestBody } from '../../../core/body.ts';
import type { HeaderMap } from '../../../core/call.ts';
import { header } from '../../../http/headers.ts';
import { unauthenticated } from '../credentials.ts';
import type { Authenticator } from '../types.ts';
import { namedUser } from '../user.ts';
import type { WebhookConfig } from './settings.ts';

/** What a delivery's headers claim. Every scheme is HMAC-SHA256 over `prefix` and then the body. */
interface Delivery {
  prefix: string;
  signatures: string[];
  /** In epoch seconds, where the scheme signs one. */
  timestamp?: string;
}

interface Scheme {
  /** Names the headers, in an error. */
  needs: string;
  encoding: 'hex' | 'base64';
  key(secret: string): Buffer;
  read(headers: HeaderMap): Delivery | undefined;
}

const SCHEMES: Record<WebhookConfig['scheme'], Scheme> = {
  stripe: {
    needs: 'a Stripe-Signature header with t and v1',
    encoding: 'hex',
    key: (secret) => Buffer.from(secret),
    read(headers) {
      const members = header(headers, 'stripe-signature')?.split(',') ?? [];
      const [timestamp] = labelled(members, 't=');
      if (!timestamp) return undefined;
      return { prefix: `${timestamp}.`, timestamp, signatures: labelled(members, 'v1=') };
    },
  },
  github: {
    needs: 'an X-Hub-Signature-256 header',
    encoding: 'hex',
    key: (secret) => Buffer.from(secret),
    read: (headers) => ({
      prefix: '',
      signatures: labelled([header(headers, 'x-hub-signature-256') ?? ''], 'sha256='),
    }),
  },
  standard: {
    needs: 'webhook-id, webhook-timestamp and webhook-signature (v1) headers',
    encoding: 'base64',
    key: (secret) => Buffer.from(secret.replace(/^(?:v1,)?whsec_/, ''), 'base64'),
    read(headers) {
      // One family only, so that an unsigned webhook-id cannot ride on Svix's signed headers.
      const family = headers['webhook-id'] === undefined ? 'svix' : 'webhook';
      const id = header(headers, `${family}-id`);
      const timestamp = header(headers, `${family}-timestamp`);
      if (!id || !timestamp) return undefined;
      const members = header(headers, `${family}-signature`)?.split(' ') ?? [];
      return { prefix: `${id}.${timestamp}.`, timestamp, signatures: labelled(members, 'v1,') };
    },
  },
};

export function webhookAuthenticator(name: string, config: WebhookConfig): Authenticator {
  const scheme = SCHEMES[config.scheme];
  const keys = config.secrets.map(scheme.key);
  // Base64 decoding skips what it cannot read, and anyone can sign with an empty key.
  if (keys.some((key) => key.length === 0)) throw new Error(`auth.${name}: a webhook secret holds no key.`);
  const user = namedUser([name], name);

  const signs = (key: Buffer, { prefix, signatures }: Delivery, body: Buffer) => {
    const hmac = createHmac('sha256', key).update(prefix, 'latin1').update(body);
    const expected = Buffer.from(hmac.digest(scheme.encoding));
    return signatures.some((signature) => {
      const given = Buffer.from(signature);
      return given.length === expected.length && timingSafeEqual(given, expected);
    });
  };

  return {
    credentialHeaders: [],
    credentialOf: () => undefined,
    async identify(call, maxBodySize) {
      // The headers are judged first, so that a hopeless request costs no buffer.
      const delivery = scheme.read(call.headers);
      if (!delivery?.signatures.length) throw unauthenticated(`This webhook needs ${scheme.needs}.`);
      if (delivery.timestamp !== undefined) checkTimestamp(delivery.timestamp, config.tolerance);
      const body = await readRequestBody(call, maxBodySize);
      if (keys.some((key) => signs(key, delivery, body))) return user;
      throw unauthenticated("The webhook's signature does not match its body.");
    },
  };
}

function labelled(members: string[], label: string): string[] {
  return members
    .map((member) => member.trim())
    .filter((member) => member.startsWith(label))
    .map((member) => member.slice(label.length));
}

function checkTimestamp(timestamp: string, tolerance: number): void {
  if (!/^\d{1,12}$/.test(timestamp)) throw unauthenticated("The webhook's timestamp is not whole seconds.");
  if (Math.abs(Math.floor(Date.now() / 1000) - Number(timestamp)) * 1000 > tolerance) {
    throw unauthenticated(`The webhook's timestamp is more than ${tolerance / 1000} s from now.`);
  }
}
