import axe from 'axe-core';
import { chromium } from 'playwright-core';
import { findTool } from './tools.ts';

const NAMES = [
  // First, since it opens a page without building a window around it, in far less time.
  'chromium-headless-shell',
  'chromium',
  'chromium-browser',
  'google-chrome',
  '/Applications/Google Chrome.app/Contents/MacOS/Google Chrome',
];

/** Undefined where no browser is installed; use it with `describe.skipIf`. */
export const CHROMIUM = findTool(
  process.env.CHROMIUM_PATH ? [process.env.CHROMIUM_PATH] : NAMES,
  'apt-get install chromium-headless-shell (or chromium), or set CHROMIUM_PATH to any Chrome.',
);

export function launchBrowser() {
  return chromium.launch({
    executablePath: CHROMIUM,
    args: [
      '--disable-gpu',
      '--disable-quic',
      '--no-first-run',
      '--disable-background-networking',
      '--disable-component-update',
      '--disable-sync',
    ],
  });
}

/**
 * Opens `url` in a fresh profile, with Playwright's context `options`. `problems` collects uncaught errors, and
 * requests to any other origin, which are blocked. `page.close()` discards the profile.
 */
export async function openPage(browser, url, options = {}) {
  const page = await browser.newPage(options);
  const problems = [];
  page.on('pageerror', (error) => problems.push(error.message));
  await page.route(
    ({ origin }) => origin !== new URL(url).origin,
    (route) => {
      problems.push(`Request to ${route.request().url()}`);
      return route.abort();
    },
  );
  await page.goto(url);
  return { page, problems };
}

/** What axe finds wrong with the page as it stands, one line for each rule. */
export async function accessibilityFaults(page) {
  await page.evaluate(axe.source);
  const { violations } = await page.evaluate('axe.run()');
  return violations.map(({ id, nodes }) => `${id}: ${nodes.map(({ html }) => html).join(' ')}`);
}
