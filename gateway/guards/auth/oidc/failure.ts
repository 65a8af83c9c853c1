import type { Call } from '../../../core/call.ts';
import { GatewayError, toGatewayError } from '../../../core/errors.ts';
import { isOAuthErrorCode } from '../../../http/credentials.ts';
import { wantsOnlyJson } from '../login/login.ts';
import type { PublicSite } from '../login/site.ts';

/** The provider has sent the browser back with `?error=`, as when the user cancels. */
export class ProviderRefusal extends GatewayError {
  /** Absent if what was sent does not look like a code. Anybody can write it into a link. */
  readonly oauthCode: string | undefined;

  constructor(sent: string) {
    const oauthCode = isOAuthErrorCode(sent) ? sent : undefined;
    super('forbidden', `The provider refused the login${oauthCode ? `: ${oauthCode}` : ''}.`);
    this.oauthCode = oauthCode;
  }
}

interface FailurePages {
  site: PublicSite;
  /** Where a login begins, with `basePath`. */
  loginPath: string;
  errorUrl: string | undefined;
}

/** Makes a failed login redirect to `errorUrl`, or else show a page. It stays an error, so that the log has its cause. */
export function withPageOrRedirect(
  call: Call,
  cause: unknown,
  returnTo: string,
  { site, loginPath, errorUrl }: FailurePages,
): GatewayError {
  const error = toGatewayError(cause);
  if (wantsOnlyJson(call)) return error;
  const { code, message, extras } = error;

  if (errorUrl === undefined) {
    const again = `${loginPath}?${new URLSearchParams({ returnTo })}`;
    return new GatewayError(code, message, { ...extras, page: errorPage(message, again, site.home) });
  }
  const shownCode = (error instanceof ProviderRefusal && error.oauthCode) || code;
  const location = site.errorLocation(call, errorUrl, shownCode, returnTo).href;
  return new GatewayError(code, message, { ...extras, redirect: location });
}

const escaped = (text: string) => text.replace(/[&<>"']/g, (mark) => `&#${mark.charCodeAt(0)};`);

const errorPage = (message: string, again: string, home: string) => `<!doctype html>
<html lang="en">
<meta name="viewport" content="width=device-width">
<meta name="color-scheme" content="light dark">
<title>Sign-in failed</title>
<main>
<h1>Sign-in failed</h1>
<p>${escaped(message)}</p>
<p><a href="${escaped(again)}">Try again</a> or <a href="${escaped(home)}">go to the front page</a>.</p>
</main>
</html>
`;
