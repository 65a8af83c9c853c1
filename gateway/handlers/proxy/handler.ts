import type { Call, Reply } from '../../core/call.ts';
import type { UpstreamRequest } from '../../upstream/types.ts';
import { varianceFrom } from '../forwarding/variance.ts';
import type { HandlerFactory } from '../services.ts';
import { Fallback } from './fallback.ts';
import { createLeg } from './leg.ts';
import { openUpload } from './upload.ts';

export const createProxyHandler: HandlerFactory<'proxy'> = (route, config, services) => {
  const first = createLeg(route, config, services, { websocket: config.websocket });
  const fallback =
    config.fallback && new Fallback(route, { ...config, fallback: config.fallback }, first, services);
  const legs = fallback ? [first, fallback.leg] : [first];
  const work = route.shape ? services.workFor(route) : undefined;

  const forward = (call: Call, request: UpstreamRequest): Promise<Reply> => {
    if (fallback) return fallback.forward(call, request);
    return first.send(call, request, call.deadline).then((received) => first.relay(call, request, received));
  };

  const handle = (call: Call) => {
    const request = first.requestFor(call);
    const forwardWith = (body: UpstreamRequest['body']) => {
      request.body = body;
      return forward(call, request);
    };
    if (first.makeBody) return first.makeBody(call).then(forwardWith);
    const { rawBody } = call.verified;
    if (rawBody || !call.incoming.openBody) return forwardWith(rawBody);
    return openUpload(call, route, fallback !== undefined).then(forwardWith);
  };

  return {
    handle: work ? (call) => work.start(call.deadline, () => handle(call)) : handle,
    variance: {
      ...varianceFrom(
        route,
        legs.map(({ forwarder }) => forwarder),
      ),
      sent: (call) => (fallback ? fallback.headersSent(call) : first.requestFor(call).headers),
    },
    describe: (call) => [first.describe(call), ...(fallback ? [fallback.describe(call)] : [])],
  };
};
