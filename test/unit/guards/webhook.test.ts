import { sign as signGitHub } from '@octokit/webhooks-methods';
import fc from 'fast-check';
import { Webhook } from 'standardwebhooks';
import Stripe from 'stripe';
import { describe, expect, test, vi } from 'vitest';
import { callWith, guardFor, refusal } from '../../support/guards.ts';

const secretOf = (text) => `whsec_${Buffer.from(text).toString('base64')}`;
const [SECRET, OLD_SECRET, WRONG_SECRET] = ['current-webhook-key', 'previous-key', 'wrong-key'].map(secretOf);
const BODY = '{ "name":  "Zoë 🎉" }\n';
const now = () => Math.floor(Date.now() / 1000);

// Every signature comes from the vendor's own library.
const SIGNERS = {
  stripe: (payload, secret, timestamp = now()) => ({
    'stripe-signature': Stripe.webhooks.generateTestHeaderString({ payload, secret, timestamp }),
  }),
  github: async (payload, secret) => ({ 'x-hub-signature-256': await signGitHub(secret, payload) }),
  standard: (payload, secret, timestamp = now()) => ({
    'webhook-id': 'msg_1',
    'webhook-timestamp': String(timestamp),
    'webhook-signature': new Webhook(secret).sign('msg_1', new Date(timestamp * 1000), payload),
  }),
};

function receiver(scheme, secrets = [SECRET, OLD_SECRET]) {
  const { guard, ask } = guardFor(
    { kind: 'webhook', scheme, secrets, tolerance: 300_000 },
    { name: 'hooks' },
  );
  return { guard, post: (headers, body = BODY) => ask(headers, { method: 'POST', body }) };
}

describe.each(Object.entries(SIGNERS))('%s', (scheme, sign) => {
  const { guard, post } = receiver(scheme);

  test('admits any body under either secret, and keeps its bytes for the upstream', async () => {
    const bodies = fc.string({ unit: 'grapheme', minLength: 1 });
    await fc.assert(
      fc.asyncProperty(bodies, fc.constantFrom(SECRET, OLD_SECRET), async (body, secret) => {
        const call = callWith(await sign(body, secret), { method: 'POST', body });
        await guard(call);
        expect(call.user.claims).toEqual({ sub: 'hooks' });
        expect(call.rawBody.toString()).toBe(body);
      }),
      { numRuns: 50 },
    );
  });

  test('refuses another secret, and the same JSON spelled differently', async () => {
    const mismatch = refusal('unauthenticated', 'does not match');
    await expect(post(await sign(BODY, WRONG_SECRET))).rejects.toMatchObject(mismatch);
    await expect(post(await sign(BODY, SECRET), JSON.stringify(JSON.parse(BODY)))).rejects.toMatchObject(
      mismatch,
    );
  });

  test('refuses a request without a signature before reading its body', async () => {
    const openBody = vi.fn();
    await expect(guard(callWith({}, { method: 'POST', openBody }))).rejects.toMatchObject({ status: 401 });
    expect(openBody).not.toHaveBeenCalled();
  });

  test("stops at the route's size limit", async () => {
    const body = 'x'.repeat(10_001);
    await expect(post(await sign(body, SECRET), body)).rejects.toMatchObject({ code: 'too_large' });
  });

  test('a damaged header is a 401, never a crash', async () => {
    const headers = await sign(BODY, SECRET);
    const names = fc.constantFrom(...Object.keys(headers));
    await fc.assert(
      fc.asyncProperty(names, fc.nat(), fc.string({ unit: 'binary' }), async (name, at, text) => {
        const damaged = `${headers[name].slice(0, at % headers[name].length)}?${text}`;
        await expect(post({ ...headers, [name]: damaged })).rejects.toMatchObject({ status: 401 });
      }),
    );
  });
});

test.each(['stripe', 'standard'])('%s: the timestamp is signed, and bounded both ways', async (scheme) => {
  const { post } = receiver(scheme);
  const at = (offset) => SIGNERS[scheme](BODY, SECRET, now() + offset);
  expect(await post(at(-250))).toBeDefined();
  for (const offset of [-350, 350]) {
    await expect(post(at(offset))).rejects.toMatchObject(refusal('unauthenticated', '300 s from now'));
  }
  const old = now() - 1000;
  const redated = JSON.stringify(SIGNERS[scheme](BODY, SECRET, old)).replace(String(old), String(now()));
  await expect(post(JSON.parse(redated))).rejects.toMatchObject(refusal('unauthenticated', 'does not match'));
});

test('stripe: any v1 signature may match, and no other version counts', async () => {
  const { post } = receiver('stripe');
  const [time, signature] = SIGNERS.stripe(BODY, SECRET)['stripe-signature'].split(',');
  expect(await post({ 'stripe-signature': `${time},v1=00,v0=11,${signature}` })).toBeDefined();
  const downgraded = `${time},${signature.replace('v1', 'v0')}`;
  await expect(post({ 'stripe-signature': downgraded })).rejects.toMatchObject({ status: 401 });
});

test("standard: several signatures and Svix's header names work, but not a mixture", async () => {
  const { post } = receiver('standard');
  const headers = SIGNERS.standard(BODY, SECRET);
  const several = `v1a,AAAA v1,AAAA ${headers['webhook-signature']}`;
  expect(await post({ ...headers, 'webhook-signature': several })).toBeDefined();
  const svix = JSON.parse(JSON.stringify(headers).replaceAll('webhook-', 'svix-'));
  expect(await post(svix)).toBeDefined();
  await expect(post({ ...svix, 'webhook-id': 'msg_2' })).rejects.toMatchObject({ status: 401 });
});

test('standard: a secret that decodes to nothing is refused', () => {
  expect(() => receiver('standard', ['whsec_'])).toThrow('auth.hooks');
});
