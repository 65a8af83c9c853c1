import { EMPTY } from '../../core/body.ts';
import type { Call, Handler, Reply, WholeReply } from '../../core/call.ts';
import type { RouteConfig } from '../../core/config.ts';
import { GatewayError, toGatewayError } from '../../core/errors.ts';
import { stringifyJson } from '../../core/exact-number.ts';
import { isMapping, writtenJsonReply } from '../../core/json.ts';
import type { Given } from '../../functions/invocation.ts';
import { compileJson } from '../../functions/logic.ts';
import { unauthenticated } from '../../guards/auth/credentials.ts';
import { redirect } from '../../guards/auth/login/login.ts';
import type { AuthServices } from '../../guards/auth/services.ts';
import { type Grant, recordOf } from '../../guards/auth/session/grant.ts';
import { grantReceiver } from '../../guards/auth/session/refresh-route.ts';
import { isSuccess } from '../../http/status.ts';
import { readerOf } from '../forwarding/reply-reader.ts';
import type { HandlerServices } from '../services.ts';
import { wantsPage } from './browser.ts';
import { grantReader, unusable } from './grant-reader.ts';
import { inputFor, type SignInConfig } from './settings.ts';

/** Only tokens of this length are looked for in a reply, since a shorter one could be there by chance. */
const DISTINCTIVE_LENGTH = 16;
const CREATED = 201;

/** By handler, the shape that changes nothing. It makes the handler ask for JSON, and reply with all of it. */
const IDENTITY_SHAPES: Partial<Record<string, string>> = { proxy: 'body', compose: 'steps' };

type CreateHandler = (route: RouteConfig, services: HandlerServices) => Handler;

/** Wraps a route's own handler. Its success becomes a login, and none of it reaches the caller unless a shape says so. */
export function createSignInHandler(
  route: RouteConfig,
  signIn: SignInConfig,
  services: HandlerServices & AuthServices,
  createInner: CreateHandler,
): Handler {
  const { kind } = route.handler;
  const work = services.workFor(route);
  const inner = createInner({ ...route, shape: IDENTITY_SHAPES[kind] }, { ...services, workFor: () => work });
  const login = services.login(signIn.auth);
  const readGrant = grantReader(route, signIn, services);
  const shapePlace = { route, what: "The route's shape", input: inputFor(kind) };
  const shape = route.shape && compileJson(route.shape, shapePlace, services);
  const reader = readerOf('The reply that signIn reads', services.limits);

  function givenBy(reply: WholeReply): Given {
    const value = reader.json(reply);
    return kind === 'compose' && isMapping(value) ? { steps: value } : { reply: value };
  }

  async function answer(
    call: Call,
    reply: WholeReply,
    stepCookies: string[],
    askedAt: number,
  ): Promise<Reply> {
    const given = givenBy(reply);
    const grant = await readGrant(call, given, askedAt);
    const { claims } = grant;
    const user = stringifyJson({ user: claims ?? null });
    // A refresh's claims reach the browser too, through /session.
    if (showsToken(user, grant)) throw unusable('signIn.user', 'would show the token to the browser');

    const receive = grantReceiver(call);
    if (receive) {
      if (grant.token === undefined) throw unauthenticated('The refresh gave no token.');
      receive(grant);
      return { status: 204, headers: {}, body: EMPTY };
    }

    if (!claims && !shape) throw unauthenticated('Nobody was signed in.');
    // A backend may name the user and hold the token back, until a second factor is given.
    if (claims && signIn.token !== undefined && grant.token === undefined)
      throw unusable('signIn.token', 'gave no token, although signIn.user gave a user');
    const body = shape ? await shape(call, given) : Buffer.from(user);
    if (showsToken(String(body), grant)) throw unusable('shape', 'would show the token to the browser');

    if (claims) await start(call, grant);
    const backendCookies = [stepCookies, reply.headers['set-cookie'] ?? []].flat();
    call.forReply.cookies.push(...backendCookies.filter((cookie) => !showsToken(cookie, grant)));
    if (claims && wantsPage(call)) return redirect(303, services.site.returnPath(call));
    return writtenJsonReply(body, reply.status === CREATED ? CREATED : 200, {});
  }

  async function start(call: Call, grant: Grant): Promise<void> {
    if (grant.expiresAt !== undefined && grant.expiresAt <= Date.now() && grant.refreshToken === undefined)
      throw new GatewayError('upstream_failed', "The backend's token has already expired.");
    try {
      await login.signIn(call, recordOf(grant));
      services.countLogin(signIn.auth, 'ok');
    } catch (error) {
      services.countLogin(signIn.auth, toGatewayError(error).code);
      throw error;
    }
  }

  async function signInFrom(call: Call): Promise<Reply> {
    const askedAt = Date.now();
    // The cookies of a transparent backend's steps are held back until it is known that they hold no token.
    const stepCookies: string[] = [];
    const reply = await inner.handle({ ...call, forReply: { ...call.forReply, cookies: stepCookies } });
    if (!isSuccess(reply.status)) return reply;
    const held = services.holdMemory();
    try {
      const whole = await reader.whole(reply, call.deadline, held.replies);
      return await work.run(call, () => answer(call, whole, stepCookies, askedAt));
    } finally {
      held.release();
    }
  }

  return { ...inner, handle: signInFrom };
}

function showsToken(text: string, { token, refreshToken }: Grant): boolean {
  return [token, refreshToken].some(
    (secret) =>
      secret !== undefined &&
      secret.length >= DISTINCTIVE_LENGTH &&
      [secret, JSON.stringify(secret).slice(1, -1), encodeURIComponent(secret)].some((spelling) =>
        text.includes(spelling),
      ),
  );
}
