import type { Call } from '../core/call.ts';
import type { Call as PublicCall } from '../public/call.ts';

const VERIFIED_FIELDS = ['params', 'query', 'search', 'user', 'credential', 'rawBody', 'json'] as const;

/**
 * Adds to a call the flat fields that `public/call.ts` promises to users. They are getters, so a call that is
 * handed out before its guards have run still shows their results later.
 */
export function withPublicFields(call: Call): Call & PublicCall {
  const { verified, forReply } = call;
  const expose = (name: keyof PublicCall, get: () => unknown, set: (value: unknown) => void) =>
    Object.defineProperty(call, name, { get, set, enumerable: true, configurable: true });
  const alias = <Part extends object>(name: keyof PublicCall, part: Part, key: keyof Part) =>
    expose(
      name,
      () => part[key],
      (value) => Reflect.set(part, key, value),
    );
  const changeSignedUrl = (key: 'id' | 'expiresAt') => (value: unknown) => {
    verified.signedUrl = { id: undefined, expiresAt: undefined, ...verified.signedUrl, [key]: value };
  };

  for (const name of VERIFIED_FIELDS) alias(name, verified, name);
  alias('replyHeaders', forReply, 'headers');
  alias('cookies', forReply, 'cookies');
  alias('cacheResult', forReply, 'cacheResult');
  alias('builtFrom', forReply, 'builtFrom');
  expose('signatureId', () => verified.signedUrl?.id, changeSignedUrl('id'));
  // The app sees a single-use URL as expired as soon as it is used.
  const expiresAt = () => (verified.signedUrl?.isUsedUp ? Date.now() : verified.signedUrl?.expiresAt);
  expose('expiresAt', expiresAt, changeSignedUrl('expiresAt'));
  // The cast is needed because the compiler does not follow `defineProperty`.
  return call as Call & PublicCall;
}
