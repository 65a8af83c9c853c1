/** Next marks the errors that `redirect()` and `notFound()` throw with a `digest` of these forms. */
const REDIRECT = /^NEXT_REDIRECT;(?:push|replace);(?<location>.*);(?<status>30[378]);$/s;
const REFUSAL = /^NEXT_HTTP_ERROR_FALLBACK;(?<status>40[134])$/;

const FORM = /^(application\/x-www-form-urlencoded|multipart\/form-data)\b/;

/**
 * Turns an error from Next's `redirect()`, `notFound()`, `forbidden()` or `unauthorized()` into the reply
 * that Next would send. Returns undefined for any other error. The gateway makes this reply itself so that it
 * gets the guards' headers, and so that the log shows its real status.
 */
export function navigationReply(error: unknown, request: Request): Response | undefined {
  const digest = String(Object(error).digest);
  const refusal = REFUSAL.exec(digest)?.groups;
  if (refusal) return new Response(null, { status: Number(refusal.status) });

  const redirect = REDIRECT.exec(digest)?.groups;
  if (!redirect?.location) return undefined;
  // Like Next, answer a form with 303, so that the browser does not post it a second time.
  const isForm = request.method === 'POST' && FORM.test(request.headers.get('content-type') ?? '');
  const status = isForm ? 303 : Number(redirect.status);
  return new Response(null, { status, headers: { location: redirect.location } });
}
