import type { z } from 'zod';
import type { ConfigLocation } from '../../config/report.ts';
import type { Defaults } from '../../core/config.ts';
import type { ErrorCode } from '../../core/errors.ts';
import type { Json } from '../../core/json.ts';

/** One way for callers to authenticate: a key of an entry under `auth`. */
export interface ProviderKind<Schema extends z.ZodType = z.ZodType, Resolved = unknown> {
  schema: Schema;
  description: string;
  resolve(entry: z.output<Schema>, location: ConfigLocation, defaults: Defaults): Resolved;
  hasScopes?: boolean;
  /** Whether its users come with a token that an upstream can be sent. */
  hasToken?: boolean;
  /** Set where every user has a `sub` claim. */
  alwaysHasSubject?: boolean;
  /** Set where a caller without credentials makes no sense. */
  isNeverOptional?: boolean;
  errors?: ErrorCode[];
  /** The TypeScript type of its users' claims. */
  userType: string;
  /** The ways to satisfy it as OpenAPI security schemes, each under the ending that its name gets. */
  securitySchemes(config: Resolved, name: string): Record<string, Json>;
}

export const providerKind = <Schema extends z.ZodType, Resolved>(kind: ProviderKind<Schema, Resolved>) =>
  kind;
