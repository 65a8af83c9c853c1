import { ApiError } from './error.ts';

const JSON_TYPE = /[/+]json\s*(;|$)/i;

/** Whether a reply of this content type is read as JSON or text, rather than as a Blob. */
export function isTextual(contentType: string): boolean {
  return /^text\//i.test(contentType) || JSON_TYPE.test(contentType);
}

export function parseText(contentType: string, text: string): unknown {
  if (!JSON_TYPE.test(contentType)) return text;
  return text ? JSON.parse(text) : undefined;
}

/** A reply's JSON, text or Blob, by its content type. */
export async function readData(response: Response): Promise<unknown> {
  const contentType = response.headers.get('content-type') ?? '';
  if (!response.body) return undefined;
  return isTextual(contentType) ? parseText(contentType, await response.text()) : response.blob();
}

/** Throws ApiError unless the status is 2xx. */
export async function expectOk(response: Response): Promise<Response> {
  if (response.ok) return response;
  throw new ApiError(response, await readData(response).catch(() => undefined));
}
