export interface Site {
  name: string;
  note: string;
  url: string;
}

const SITES: Site[] = [
  { name: 'Next.js', note: 'nextjs.org', url: 'https://nextjs.org/' },
  { name: 'Node.js', note: 'nodejs.org', url: 'https://nodejs.org/' },
  { name: 'MDN Web Docs', note: 'developer.mozilla.org', url: 'https://developer.mozilla.org/' },
  { name: 'Open-Meteo', note: 'open-meteo.com', url: 'https://open-meteo.com/' },
  { name: 'Wikipedia', note: 'wikipedia.org', url: 'https://www.wikipedia.org/' },
];

/** The sites to link to. `npm run demo` supplies its own, as JSON. */
export function listSites(demoSites: string | undefined): { sites: Site[]; isSample: boolean } {
  return demoSites ? { sites: JSON.parse(demoSites), isSample: true } : { sites: SITES, isSample: false };
}
