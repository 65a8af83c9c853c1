import type { Handler } from '../../core/call.ts';
import type { RouteConfig } from '../../core/config.ts';
import { GatewayError } from '../../core/errors.ts';

/** The app answers a `local` route itself. So this handler runs only if the app did not, and answers 404. */
export function createLocalHandler({ name }: RouteConfig): Handler {
  const overHttp = `The route "${name}" is local, and the app has no API route at its path.`;
  const inProcess = `The route "${name}" is local: the app answers it over HTTP, so gateway.client cannot call it.`;
  return {
    async handle({ incoming }) {
      throw new GatewayError('not_found', incoming.isInProcess ? inProcess : overHttp);
    },
  };
}
