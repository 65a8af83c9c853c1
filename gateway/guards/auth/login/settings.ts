import { duration, integer, matching } from '../../../config/fields.ts';
import type { ProviderKind } from '../kind.ts';

const longTime = duration.refine((time) => time > 0, 'the value must be above 0');

/** A path that no browser reads as another host. */
export const SITE_PATH = /^\/(?![/\\])[!-~]*$/;

export const loginPath = matching(/^(\/[\w~@-][\w.~@-]*)+$/, 'a plain path such as /auth').prefault('/auth');

export const sessionKeys = {
  idle: longTime.prefault('1d').describe('A login ends after this long without a request.'),
  max: longTime.prefault('7d').describe('And after this long in any case.'),
  perUser: integer(1, 10_000).prefault(100).describe("One more login than this ends the user's oldest."),
};

/** Times are milliseconds. */
export interface SessionLimits {
  idle: number;
  max: number;
  perUser: number;
}

/** The settings that `oidc` and `session` share. */
export interface LoginConfig {
  path: string;
  session: SessionLimits;
}

/** The traits that `oidc` and `session` share as kinds of auth. */
export const loginKind = {
  hasScopes: true,
  hasToken: true,
  errors: ['store_unavailable', 'circuit_open'],
  alwaysHasSubject: true,
  userType: '{ sub: string; [claim: string]: unknown }',
  securitySchemes: (_: unknown, name: string) => ({
    '': {
      type: 'apiKey',
      in: 'cookie',
      name: `postern-${name}`,
      description: 'Set by the login. Under https its name starts with __Host-.',
    },
  }),
} satisfies Partial<ProviderKind>;
