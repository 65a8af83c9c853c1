import type { NextApiRequest } from 'next';

/** Next's body parser consumes the request, which would leave the gateway an empty body to check and send on. */
export function assertBodyUnread({ headers, readableDidRead }: NextApiRequest): void {
  const hasBody = headers['transfer-encoding'] !== undefined || Number(headers['content-length']) > 0;
  if (!hasBody || !readableDidRead) return;
  throw new Error(
    'Postern needs the raw body. Add this to the API route: export const config = { api: { bodyParser: false } };',
  );
}
