import { paintLandscape } from './landscape.ts';
import { NOT_FOUND, type StandIn, startStandIn } from './loopback.ts';
import { type OpenMeteo, startOpenMeteo } from './open-meteo.ts';
import { type Site, startSites } from './sites.ts';

export interface StandIns {
  /** Points `config/routes.yaml` and the example page at the stand-ins. */
  env: Record<string, string>;
  /** Parameters that work for each shipped route. */
  examples: Record<string, Record<string, string | number>>;
  openMeteo: OpenMeteo;
  sites: Site[];
  imageHost: StandIn;
  close(): Promise<void>;
}

const PHOTO = '/photos/dusk.jpg';

function startImageHost(): Promise<StandIn> {
  let photo: Promise<Buffer> | undefined;
  return startStandIn(async ({ pathname }) => {
    if (pathname !== PHOTO) return NOT_FOUND;
    photo ??= paintLandscape(37);
    return { type: 'image/jpeg', body: await photo };
  });
}

/** Everything that the shipped routes call, on loopback. */
export async function startStandIns(): Promise<StandIns> {
  const [openMeteo, sites, imageHost] = await Promise.all([startOpenMeteo(), startSites(), startImageHost()]);
  const servers = [openMeteo.forecast, openMeteo.geocoding, imageHost, ...sites];
  return {
    env: {
      OPEN_METEO_URL: openMeteo.forecast.url,
      OPEN_METEO_GEOCODING_URL: openMeteo.geocoding.url,
      FAVICON_ALLOW_PRIVATE: '127.0.0.1/32',
      REMOTE_IMAGE_HOST: new URL(imageHost.url).host,
      REMOTE_IMAGE_ALLOW_PRIVATE: '127.0.0.1/32',
      DEMO_SITES: JSON.stringify(sites.map(({ name, note, url }) => ({ name, note, url }))),
    },
    examples: {
      weather: { city: 'Paris' },
      favicon: { url: `${sites[0]?.url}/` },
      image: { file: 'background.jpg', width: 640 },
      'remote-image': { url: imageHost.url + PHOTO, width: 640 },
    },
    openMeteo,
    sites,
    imageHost,
    async close() {
      await Promise.all(servers.map((server) => server.close()));
    },
  };
}
