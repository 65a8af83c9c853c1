import { discard, EMPTY, readRequestBody } from '../../core/body.ts';
import type { Call, Reply, Responder } from '../../core/call.ts';
import type { Limits, RouteRules } from '../../core/config.ts';
import { GatewayError, toGatewayError } from '../../core/errors.ts';
import { PAGE_HEADERS } from '../../core/problem.ts';
import { PRIVATE_REPLY, redirect } from '../../guards/auth/login/login.ts';
import type { PublicSite } from '../../guards/auth/login/site.ts';
import { isForeignOrigin } from '../../guards/cors/origin.ts';
import { header, mediaType, preferences, withHeaders } from '../../http/headers.ts';
import { parseQuery } from '../../routing/url.ts';
import type { SignInConfig } from './settings.ts';

const MAX_FORM = 64 * 1024;

/** Whether a form or a link made this request, so that the browser will show the reply as a page. */
export const wantsPage = (call: Call): boolean =>
  Boolean(preferences(header(call.headers, 'accept')).get('text/html'));

/** Keeps other sites' pages and link checkers from signing anybody in, and sends a failed form to `errorUrl`. */
export function withSignInRules(
  route: RouteRules,
  { errorUrl }: SignInConfig,
  site: PublicSite,
  next: Responder,
): Responder {
  const cookieCors = route.cors?.credentials ? route.cors : undefined;

  function errorLocation(call: Call, errorUrl: string, code: string): string {
    const url = site.errorLocation(call, errorUrl, code, site.returnPath(call));
    return url.pathname + url.search + url.hash;
  }

  async function orErrorPage(call: Call, errorUrl: string): Promise<Reply> {
    try {
      const reply = await next(call);
      if (reply.status < 400) return reply;
      discard(reply.body);
      return redirect(303, errorLocation(call, errorUrl, codeFor(reply.status)));
    } catch (cause) {
      // Still an error, so that the log has its cause.
      const { code, message, extras } = toGatewayError(cause);
      throw new GatewayError(code, message, { ...extras, redirect: errorLocation(call, errorUrl, code) });
    }
  }

  return (call) => {
    Object.assign(call.forReply.headers, PRIVATE_REPLY);
    // A mail filter that checks a link must not use it up.
    if (call.method === 'HEAD') return { status: 204, headers: {}, body: EMPTY };
    if (isForeignOrigin(call, cookieCors)) {
      if (call.method === 'GET' && wantsPage(call)) return confirmationPage();
      throw new GatewayError('forbidden', 'A page of another origin cannot sign a user in.');
    }
    return errorUrl !== undefined && wantsPage(call) ? orErrorPage(call, errorUrl) : next(call);
  };
}

function codeFor(status: number): string {
  if (status === 429) return 'rate_limited';
  return status < 500 ? 'rejected' : 'upstream_failed';
}

/** A link that is opened from web mail comes from another site. A click on this page repeats it from ours. */
const confirmationPage = (): Reply => ({
  status: 403,
  headers: { ...PAGE_HEADERS },
  body: Buffer.from(`<!doctype html>
<html lang="en">
<meta name="viewport" content="width=device-width">
<title>Sign in</title>
<p>You have followed a link that signs you in. If you asked for it, <a href="">continue</a>.</p>
</html>
`),
});

/** Turns a plain form's fields into the JSON object that the route's `body.schema` describes. */
export function withFormAsJson(route: RouteRules, limits: Limits, next: Responder): Responder {
  const maxSize = Math.min(route.body.maxSize, limits.json, MAX_FORM);

  async function asJson(call: Call): Promise<Reply> {
    const form = await readRequestBody(call, maxSize);
    const json = Buffer.from(JSON.stringify(parseQuery(String(form))));
    call.verified.rawBody = json;
    const content = { 'content-type': 'application/json', 'content-length': String(json.length) };
    return next({ ...call, headers: withHeaders(call.headers, content) });
  }

  return (call) =>
    mediaType(call.headers) === 'application/x-www-form-urlencoded' ? asJson(call) : next(call);
}
