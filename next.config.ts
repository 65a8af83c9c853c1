import type { NextConfig } from 'next';

const config: NextConfig = {
  poweredByHeader: false,
  // Otherwise `next dev` writes an AGENTS.md into the clone.
  agentRules: false,
  reactStrictMode: true,
  // Otherwise Next redirects `/api/shop/items/` before the gateway can pass it on as it is.
  skipTrailingSlashRedirect: true,
  // The gateway resizes images, so Next's own endpoint for that stays shut.
  images: { loader: 'custom' },
  // `npm run typecheck` covers this, and the first `npm start` need not wait for it twice.
  typescript: { ignoreBuildErrors: true },
  turbopack: { root: import.meta.dirname },
};

export default config;
