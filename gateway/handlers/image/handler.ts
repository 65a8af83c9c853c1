import type { Call, ParameterValue } from '../../core/call.ts';
import type { RouteConfig } from '../../core/config.ts';
import { andThen } from '../../core/sequence.ts';
import { header } from '../../http/headers.ts';
import type { HandlerFactory, HandlerServices } from '../services.ts';
import { IMAGE_HEADERS } from './download.ts';
import { runJob } from './engine.ts';
import { withFallback } from './fallback.ts';
import { createFolderSource } from './folder.ts';
import { Masters } from './masters.ts';
import { type AcceptedFormats, createNegotiator } from './negotiate.ts';
import { placeholder } from './placeholder.ts';
import { createRemoteSource, type Locator } from './remote.ts';
import { type ResizeOptions, resize } from './resize.ts';
import type { ImageConfig } from './settings.ts';
import { fileNameReader, type Source, safeSegments } from './source.ts';

const NAMED_FORMATS = ['jpeg', 'png', 'webp', 'avif'] as const;

export const createImageHandler: HandlerFactory<'image'> = (route, config, services) => {
  const { limits, purges } = services;
  const main = createSource(route, config, services);
  const source = config.fallback ? withFallback(main, config.fallback, limits.imageSource) : main;
  const masters = new Masters(config.widths);
  const negotiate = createNegotiator(config.avif);
  const namedFormat = (call: Call) => NAMED_FORMATS.find((format) => format === call.verified.query.format);
  const wantsJson = (call: Call) => call.verified.query.format === 'json';
  const acceptedFormatsOf = (call: Call) =>
    namedFormat(call) ?? (wantsJson(call) ? 'webp' : negotiate(header(call.headers, 'accept')));

  return {
    variance: {
      negotiates: ['accept'],
      variant: (call) =>
        andThen(source.version?.(call) ?? '', (version) => `${acceptedFormatsOf(call)} ${version}`),
    },

    source(call) {
      const from = config.source;
      const file = fileNameReader(route)(call);
      if (from.kind === 'url')
        return ['Fetches', String(services.fetcher(from).check(String(call.verified.query.url)))];
      return from.kind === 'dir'
        ? ['Reads', `${from.dir}/${file}`]
        : ['Upstream', `GET ${file} from ${from.upstream}`];
    },
    async handle(call) {
      const { deadline } = call;
      const options = resizeOptionsOf(call, acceptedFormatsOf(call), config.enlarge);
      const make = wantsJson(call) ? placeholder : resize;
      const catchingUp = purges.catchUp(call.receivedAt);
      if (catchingUp) await deadline.race(catchingUp);
      const reply = await source.use(call, (found) => {
        const original = { ...found, key: `${route.name} ${purges.mark.local} ${found.key}` };
        return masters.withWantedSize(original.key, options, () =>
          runJob(limits.imageQueue, deadline, (sharp) =>
            make({ sharp, deadline, maxPixels: limits.imagePixels }, original, options, masters),
          ),
        );
      });
      if (!namedFormat(call) && !wantsJson(call)) reply.headers.vary = 'Accept';
      return reply;
    },
  };
};

function resizeOptionsOf(call: Call, accepted: AcceptedFormats, enlarge: boolean): ResizeOptions {
  const { query } = call.verified;
  const side = (value: ParameterValue | undefined) => (value === undefined ? undefined : Number(value));
  const [x, y] = String(query.focus ?? '')
    .split(',')
    .map((share) => Number(share) / 100);
  const crop = query.crop === 'smart' ? 'attention' : 'centre';
  const hasFocus = x !== undefined && y !== undefined;
  return {
    width: side(query.width),
    height: side(query.height),
    fit: query.fit === 'cover' || query.fit === 'contain' ? query.fit : 'inside',
    enlarge,
    keep: hasFocus ? { x, y } : crop,
    quality: Number(query.quality),
    accepted,
  };
}

function createSource(route: RouteConfig, { source }: ImageConfig, services: HandlerServices): Source {
  if (source.kind === 'url') {
    const fetcher = services.fetcher(source);
    const locate: Locator = (call) => {
      const url = fetcher.check(String(call.verified.query.url));
      url.hash = '';
      return { name: url.href, get: (deadline) => fetcher.get(url, { deadline, headers: IMAGE_HEADERS }) };
    };
    return createRemoteSource(route, locate, services);
  }
  const fileOf = fileNameReader(route);
  if (source.kind === 'dir') return createFolderSource(source.dir, fileOf, services.limits.imageSource);
  const upstream = services.upstream(source.upstream);
  const locate: Locator = (call) => {
    const path = `/${safeSegments(fileOf(call)).map(encodeURIComponent).join('/')}`;
    return { name: path, get: (deadline) => upstream.get(path, IMAGE_HEADERS, deadline) };
  };
  return createRemoteSource(route, locate, services);
}
