import { clientMethods, type Outgoing } from './methods.ts';
import { expectOk, readData } from './replies.ts';
import type { ApiTypes, KnownApi } from './routes.ts';
import type { Client, ClientOptions } from './types.ts';

/** The typed client. Pass the generated file's `Api` where that file cannot extend this module, as in a workspace. */
export function createClient<Api extends ApiTypes = KnownApi>(options: ClientOptions = {}): Client<Api> {
  const { fetch: ownFetch, ...rest } = options;

  async function response(url: string, init: Outgoing): Promise<Response> {
    const send = ownFetch ?? fetch;
    return expectOk(await send(url, { ...init, headers: new Headers(init.headers) }));
  }

  const data = (url: string, init: Outgoing) => response(url, init).then(readData);
  return clientMethods<Api>({ response, data }, rest);
}
