import { cachesOf } from '../../cache/settings.ts';
import { checkReference } from '../../config/context.ts';
import { type Draft, routeFeature } from '../../config/feature.ts';
import { matching, section, text } from '../../config/fields.ts';
import type { ConfigLocation } from '../../config/report.ts';
import { suggest } from '../../config/suggest.ts';
import type { Config, RouteConfig } from '../../core/config.ts';
import type { InputKind } from '../../expression/check-references.ts';
import { describeLogic, type Logic, logic, resolveLogic } from '../../functions/settings.ts';
import { SITE_PATH } from '../../guards/auth/login/settings.ts';
import { own } from '../../routing/url.ts';

export interface SignInConfig {
  /** The name of a `session` entry. */
  auth: string;
  /** Absent only on a route that does nothing but refresh. */
  user?: Logic | undefined;
  token?: Logic | undefined;
  refreshToken?: Logic | undefined;
  expiresIn?: Logic | undefined;
  errorUrl?: string | undefined;
}

const HANDLERS = ['proxy', 'compose', 'run'];
export const GRANT_KEYS = ['user', 'token', 'refreshToken', 'expiresIn'] as const;

const signIn = section(
  {
    auth: text.describe('The name of a "session" entry under "auth".'),
    user: logic.optional().describe('The claims, with "sub". If it gives nothing, nobody is signed in.'),
    token: logic.optional().describe('What upstreams with "credentials: user" are sent.'),
    refreshToken: logic.optional().describe("What the entry's refresh route is sent."),
    expiresIn: logic.optional().describe("The token's lifetime in seconds. Default: by a JWT's own exp."),
    errorUrl: matching(SITE_PATH, 'a path on your site, such as /sign-in')
      .optional()
      .describe('Where a plain form or link that fails sends the browser, with ?error=CODE.'),
  },
  [...GRANT_KEYS],
);

/** What `signIn`'s expressions have as their input, which is what the route's shape has. */
export const inputFor = (handlerKey: string | undefined): InputKind =>
  handlerKey === 'compose' ? 'requestWithSteps' : 'requestWithReply';

export const signInFeature = routeFeature({
  keys: {
    signIn: signIn.optional().describe('Signs a user in from a successful reply, and keeps its tokens here.'),
  },
  neverEmpty: ['signIn'],
  resolve({ signIn: entry }, draft) {
    const location = draft.location.at('signIn');
    // Without its signIn, the route would hand the backend's tokens to the browser.
    if (location.broken) draft.isUnsafe = true;
    if (!entry) return {};
    checkReference('auth', 'auth', entry.auth, location.at('auth'));
    const read = (key: (typeof GRANT_KEYS)[number]) =>
      resolveLogic(entry[key], location.at(key), draft.offered, inputFor(draft.handlerKey));
    return {
      signIn: { ...entry, ...Object.fromEntries(GRANT_KEYS.map((key) => [key, read(key)])) },
      // `defaults.cache` does not apply.
      ...(!draft.location.at('cache').isWritten && { cache: undefined }),
    };
  },
  check(route, draft) {
    if (!route.signIn) return;
    checkEntry(route.name, route.signIn, draft);
    checkHandler(route, draft);
    if (route.signIn.user !== undefined && !route.rateLimit.some(({ by }) => by === 'ip')) {
      const message = 'one address can try passwords here without limit';
      draft.location.at('signIn').warn(message, 'Add a "rateLimit" by address, such as 10/1m.', 'key');
    }
  },
  errors: ({ signIn }) =>
    signIn ? ['unauthenticated', 'forbidden', 'upstream_failed', 'store_unavailable'] : [],
  // Another route to the same path of the backend would give its tokens away.
  restricts: (route, other) => route.signIn !== undefined && other.signIn === undefined,
  openApi: ({ signIn }) => signIn && { 'x-signs-in': signIn.auth },
  docTag: ({ signIn }) => (signIn?.user === undefined ? undefined : 'Signs the caller in.'),
});

function checkEntry(name: string, signIn: SignInConfig, { location: route, config }: Draft): void {
  const location = route.at('signIn');
  const entry = own(config.auth, signIn.auth);
  if (!entry) return;
  if (entry.kind !== 'session') {
    location.at('auth').error(`"${signIn.auth}" is ${entry.kind} auth, and "signIn" needs a "session" entry`);
    return;
  }
  if (signIn.user === undefined && entry.refresh !== name)
    location.error(
      '"user" is missing',
      `Only the route that "${signIn.auth}" names in "refresh" may do without.`,
      'key',
    );
  if (signIn.refreshToken !== undefined && entry.refresh === undefined)
    location
      .at('refreshToken')
      .warn('the refresh token is never used', `Name a route in "refresh" of "${signIn.auth}".`, 'key');
}

function checkHandler(route: RouteConfig, { location, traits, handlerKey = '' }: Draft): void {
  if (!traits) return;
  if (!HANDLERS.includes(handlerKey) || traits.upgrades) {
    const kind = traits.upgrades ? 'a WebSocket' : handlerKey;
    location
      .at('signIn')
      .error(`"signIn" works with proxy, compose or run, not with ${kind}`, undefined, 'key');
  }
  if (cachesOf(route, traits).length > 0) {
    const message = 'a route with "signIn" cannot have a cache, which would keep its tokens';
    location.at(route.cache ? 'cache' : handlerKey).error(message, 'Remove "cache".', 'key');
  }
  const { handler } = route;
  const hasCalls = handler.kind === 'compose' && (traits.upstreams?.length ?? 0) > 0;
  if (hasCalls && traits.relays?.length === 0) {
    const message = 'no step has a "relay", so the backend\'s refusal of a password or token becomes a 502';
    location.at('compose').warn(message, 'Add "relay: [400, 401, 403]" to the step that asks.', 'key');
  }
}

/** Checks each `session` entry against the routes. Call once they are resolved. */
export function checkSessions({ auth, routes }: Config, root: ConfigLocation): void {
  for (const [name, entry] of Object.entries(auth)) {
    if (entry.kind !== 'session' || entry.refresh === undefined) continue;
    const location = root.at('auth', name, 'session', 'refresh');
    const written = root.at('routes');
    const route = own(routes, entry.refresh);
    if (route) checkRefreshRoute(name, route, location);
    else if (!written.at(entry.refresh).isWritten && !written.broken)
      location.error(`unknown route "${entry.refresh}"`, suggest(entry.refresh, written.writtenKeys));
  }
}

function checkRefreshRoute(entry: string, route: RouteConfig, location: ConfigLocation): void {
  const refuse = (fault: string) => location.error(`the refresh route "${route.name}" ${fault}`);
  if (route.signIn?.auth !== entry || route.signIn.token === undefined)
    refuse(`needs "signIn" with "auth: ${entry}" and a "token"`);
  if (!route.methods.includes('POST')) refuse('must take POST');
  if (Object.keys(route.params).length > 0) refuse('cannot have parameters in its path');
  if (
    Object.values(route.query ?? {}).some(({ required, schema }) => required && schema.default === undefined)
  )
    refuse('is sent no query, so it cannot require one');
  if (route.auth || route.signed)
    refuse('is called with no credentials, so it cannot have "auth" or "signed"');
  if (!route.internal)
    location.warn(`anyone can call the refresh route "${route.name}"`, 'Add "internal: true" to it.');
}

export function explainSignIn({ signIn }: RouteConfig): string | undefined {
  if (!signIn) return undefined;
  const parts = GRANT_KEYS.flatMap((key) => {
    const value = signIn[key];
    return value === undefined ? [] : `${key} from ${describeLogic(value)}`;
  });
  const action = signIn.user === undefined ? 'refreshes logins of' : 'signs in to';
  return `${action} ${signIn.auth}, never for another site's page: ${parts.join('; ')}`;
}
