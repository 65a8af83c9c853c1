import { forThisTest, times } from '../../support/fixture.ts';
import { startGateway } from '../../support/gateway.ts';
import { sendJson, startUpstream } from '../../support/http.ts';

/** A gateway before three targets. A target answers with its index, unless it is given an `answer(req, res)`. */
export async function pool(settings = '', route = '') {
  const targets = await times(3, async (index) => {
    const target = await forThisTest(
      startUpstream((req, res, seen) =>
        (target.answer ?? (() => sendJson(res, { index, size: seen.body.length })))(req, res),
      ),
    );
    return target;
  });
  const gateway = await forThisTest(
    startGateway(
      `version: 1
upstreams: { shop: { url: "\${URLS}", ${settings} } }
routes: { all: { path: "/shop/[...rest]", methods: [GET, POST], ${route} proxy: { upstream: shop } } }`,
      { env: { URLS: targets.map(({ url }) => `${url}/v2`).join(', ') } },
    ),
  );
  const call = (path = 'a', options) => gateway.request(`/api/shop/${path}`, options);
  const states = async () => (await gateway.admin('stats')).json.upstreams.shop.targets.map(({ up }) => up);
  const oneByOne = async (count, options) => {
    const replies = [];
    while (replies.length < count) replies.push(await call('a', options));
    return replies;
  };
  return { targets, gateway, call, states, oneByOne };
}
