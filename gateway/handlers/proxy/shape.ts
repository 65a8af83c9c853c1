import type { Call, Reply } from '../../core/call.ts';
import type { RouteConfig } from '../../core/config.ts';
import { writtenJsonReply } from '../../core/json.ts';
import { andThen } from '../../core/sequence.ts';
import { compileJson, type LogicPlace } from '../../functions/logic.ts';
import type { Logic } from '../../functions/settings.ts';
import { recoded } from '../../http/encoding.ts';
import { without } from '../../http/headers.ts';
import { replyReader } from '../forwarding/reply-reader.ts';
import type { HandlerServices } from '../services.ts';

const OUTDATED_BY_A_SHAPE = ['etag', 'last-modified', 'content-type', 'accept-ranges'];

type Reshape = (call: Call, received: Reply) => Promise<Reply>;

/** Makes the function that reads one upstream's reply whole, and rewrites it by the route's shape. */
export function reshaper(
  route: RouteConfig,
  shape: Logic,
  upstream: string,
  services: HandlerServices,
): Reshape {
  const place: LogicPlace = { route, what: "The route's shape", input: 'requestWithReply', ownsReply: true };
  const evaluate = compileJson(shape, place, services);
  const purpose = route.signIn ? "for the route's signIn" : "for the route's shape";
  const reader = replyReader(upstream, purpose, services.limits);
  const work = services.workFor(route);

  return async (call, received) => {
    const held = services.holdMemory();
    try {
      const whole = await reader.whole(received, call.deadline, held.replies);
      const shaped = await work.run(call, () => {
        const reply = reader.json(whole);
        return andThen(call.effects.meter?.beforeShape?.(reply), () => evaluate(call, { reply }));
      });
      services.holdResult(call, shaped);
      const headers = without(recoded(whole.headers), (name) => OUTDATED_BY_A_SHAPE.includes(name));
      return writtenJsonReply(shaped, whole.status, headers);
    } finally {
      held.release();
    }
  };
}
