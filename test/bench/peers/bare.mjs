// The least that Node can do: relay a reply from ORIGIN, or without one answer BODY.
import { createServer } from 'node:http';
import { Pool } from 'undici';

const { ORIGIN, BODY, PORT } = process.env;
const pool = ORIGIN && new Pool(ORIGIN);
const body = Buffer.from(BODY ?? '');

function constant(_, res) {
  res.writeHead(200, { 'content-type': 'application/json', 'content-length': body.length }).end(body);
}

function relay(req, res) {
  pool.dispatch(
    { method: 'GET', path: req.url },
    {
      onRequestStart() {},
      onResponseStart: (_, status, headers) => res.writeHead(status, headers),
      onResponseData: (_, chunk) => res.write(chunk),
      onResponseEnd: () => res.end(),
      onResponseError: () => res.destroy(),
    },
  );
}

createServer(pool ? relay : constant).listen(Number(PORT), '127.0.0.1');
