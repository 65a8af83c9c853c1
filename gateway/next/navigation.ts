/** Next marks the errors that `redirect()` and `notFound()` throw with a `digest` of these forms. */
const REDIRECT = /^NEXT_REDIRECT;(?:push|replace);(?<location>.*);(?<status>30[378]);$/s;
const REFUSAL = /^NEXT_HTTP_ERROR_FALLBACK;(?<status>40[134])$/;

const FORM = /^(application\/x-www-form-urlencoded|multipart\/form-data)\b/;

/**
 * The reply that Next would make of what `redirect()`, `notFound()` and their kin throw; nothing for any other
 * error. Made here, the reply gets the guards' headers, and its own status in the log.
 */
export function navigationReply(error: unknown, request: Request): Response | undefined {
  const digest = String(Object(error).digest);
  const refusal = REFUSAL.exec(digest)?.groups;
  if (refusal) return new Response(null, { status: Number(refusal.status) });

  const redirect = REDIRECT.exec(digest)?.groups;
  if (!redirect?.location) return undefined;
  // As in Next, a browser is not told to post its form a second time.
  const isForm = request.method === 'POST' && FORM.test(request.headers.get('content-type') ?? '');
  const status = isForm ? 303 : Number(redirect.status);
  return new Response(null, { status, headers: { location: redirect.location } });
}
