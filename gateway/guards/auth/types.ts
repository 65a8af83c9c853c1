import type { Call, CredentialPlace, MaybePromise, User } from '../../core/call.ts';

/** One entry under `auth:`, shared by the routes that name it. It holds nothing that needs closing. */
export interface Authenticator {
  /** The request headers that say who is calling, for `Vary`. */
  readonly credentialHeaders: readonly string[];
  /** Throws `unauthenticated` when the caller is unknown. The body is read only if it is what is signed. */
  identify(call: Call, maxBodySize: number): MaybePromise<User>;
  /** Where `identify` finds the credential, if the caller sent one. A cookie is one that a browser attaches whichever page asks. */
  credentialOf(call: Call): CredentialPlace | undefined;
}
