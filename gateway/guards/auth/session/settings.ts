import type { z } from 'zod';
import { section, text } from '../../../config/fields.ts';
import { providerKind } from '../kind.ts';
import { type LoginConfig, loginKind, loginPath, sessionKeys } from '../login/settings.ts';

export const SESSION_ACTIONS = ['session', 'logout'] as const;

const session = section({
  ...sessionKeys,
  refresh: text.optional().describe('The route that is sent { refreshToken } to get a new token.'),
  path: loginPath.describe('Where session and logout are, below basePath.'),
});

export interface SessionConfig extends LoginConfig {
  kind: 'session';
  /** The name of a route with `signIn`. */
  refresh?: string | undefined;
}

function resolveSession({ path, refresh, ...limits }: z.output<typeof session>): SessionConfig {
  return { kind: 'session', path, session: limits, refresh };
}

export const sessionKind = providerKind<typeof session, SessionConfig>({
  schema: session,
  description: 'Keeps users signed in by routes with "signIn", and keeps their tokens on the server.',
  resolve: resolveSession,
  ...loginKind,
});
